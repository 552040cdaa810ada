package console_test

import (
	"crypto/ed25519"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/testplugins"
)

func TestTheConsoleMendsAHostThatIsNotReady(t *testing.T) {
	h := hosttest.Start(t, hosttest.Options{})
	load := must(cortexv1.NewPluginServiceClient(h.Operator()).LoadPlugin(t.Context()))(t)
	_ = load.Send(&cortexv1.LoadPluginRequest{Candidate: &cortexv1.PluginCandidate{Slot: "rbac", Module: testplugins.Allow()}})
	must(load.CloseAndRecv())(t)
	// The next start will not run that unsigned module.
	h.Stop()
	h.Write("cortex.toml", "[plugins]\ntrusted_keys = ['"+signing.Public(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))).String()+"']\n")
	h.Restart()

	v := newVisitor(t, h)
	csrf := v.signIn(h.OperatorToken())
	for path, want := range map[string]reply{
		"/healthz":             {status: http.StatusOK, body: "ok"},
		"/readyz":              {status: http.StatusServiceUnavailable, body: "not ready"},
		"/metrics":             {status: http.StatusOK, body: "\ncortex_ready 0"},
		"/":                    {status: http.StatusOK, body: "the rbac slot denies everything"},
		"/policies":            {status: http.StatusOK, body: "Not running"},
		"/access?roles=reader": {status: http.StatusServiceUnavailable, body: "Pending requests"},
	} {
		if got := v.visit(path, nil); got.status != want.status || !strings.Contains(got.body, want.body) {
			t.Errorf("%s: %+v, want %+v", path, got, want)
		}
	}
	if got := v.visit("/access/v1/evaluation", url.Values{}); got.status != http.StatusServiceUnavailable {
		t.Errorf("AuthZEN: %+v", got)
	}
	v.visit("/policies/rollback", url.Values{"csrf": {csrf}, "slot": {"rbac"}})
	if got := v.visit("/readyz", nil); got.status != http.StatusOK {
		t.Errorf("after the rollback: %+v", got)
	}
}

func TestAFailedVerificationShows(t *testing.T) {
	h, ctx := hosttest.Start(t, hosttest.Options{Fixed: true}), t.Context()
	log, store := cortexv1.NewAuditServiceClient(h.Operator()), filepath.Join(h.Config.Server.DataDir, "cortex.db")
	h.Stop()
	older := must(os.ReadFile(store))(t)
	h.Restart()
	must(log.CreateAuditRecord(ctx, &cortexv1.CreateAuditRecordRequest{Operation: "deploy.finished", Target: "web"}))(t)
	kept := must(log.CreateAuditCheckpoint(ctx, &cortexv1.CreateAuditCheckpointRequest{}))(t)
	h.Stop()
	h.Write("data/cortex.db", string(older))
	h.Restart()
	must(log.VerifyAuditLog(ctx, &cortexv1.VerifyAuditLogRequest{Checkpoints: []string{kept.GetCheckpoint()}}))(t)

	v := newVisitor(t, h)
	v.signIn(h.OperatorToken())
	if body := v.visit("/audit", nil).body; !strings.Contains(body, "failed to verify") {
		t.Error(body)
	}
}
