package host_test

import (
	"crypto/ed25519"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/testplugins"
)

// policySigner returns a key, and the lines of [plugins] that trust it.
func policySigner(seed byte) (ed25519.PrivateKey, string) {
	key := ed25519.NewKeyFromSeed(append(make([]byte, ed25519.SeedSize-1), seed))
	return key, "trusted_keys = ['" + signing.Public(key).String() + "']\n"
}

func policySigned(key ed25519.PrivateKey, module []byte) *cortexv1.PluginCandidate {
	c := policyModule("rbac", module)
	c.Signature = signing.Sign(key, module)
	return c
}

func TestTrustedKeysRefuseByEveryCommand(t *testing.T) {
	key, trust := policySigner(1)
	stranger, _ := policySigner(2)
	r := policyStart(t, hosttest.Options{Config: policyQuick})
	unsigned := r.load(policyModule("rbac", testplugins.Allow()))
	r.shadow(policyModule("rbac", testplugins.Deny()))
	r.Write("cortex.toml", policyQuick+trust)
	r.awaitWarning("restart is needed to apply the change of plugins.trusted_keys")
	r.Restart()

	// The stored version no longer runs, and the host says so instead of guessing.
	r.expect("")
	_, err := r.create("kai", &cortexv1.Node{})
	r.refused(err, codes.Unavailable, "rbac policy is not loaded")
	if code, _ := r.get("/readyz"); code != http.StatusServiceUnavailable || !r.warns("not signed") || r.listed("rbac", "shadow").GetProblem() == "" {
		t.Fatalf("/readyz %d, status %v", code, r.status())
	}

	altered := policySigned(key, testplugins.Allow())
	altered.Module = append(altered.Module, 0, 2, 1, 'x')
	for want, c := range map[string]*cortexv1.PluginCandidate{
		// What is not even Wasm shows that the signature comes before parsing.
		"not signed":        policyModule("rbac", []byte("not a module")),
		"altered":           altered,
		"not a trusted key": policySigned(stranger, testplugins.Allow()),
	} {
		r.refused(r.try(c), codes.FailedPrecondition, want)
		_, err = r.send(t.Context(), &cortexv1.LoadPluginRequest{Candidate: c, Shadow: true})
		r.refused(err, codes.FailedPrecondition, want)
		_, err = r.tryReplay(&cortexv1.ReplayPluginRequest{Candidate: c})
		r.refused(err, codes.FailedPrecondition, want)
	}
	r.load(policySigned(key, testplugins.Chatty("hello", 0)))
	if v := r.listed("rbac", "active"); v.GetSigner() != signing.Public(key).String() || !r.status().GetReady() {
		t.Fatalf("the entry is %v", v)
	}
	_, err = r.rollback(unsigned)
	r.refused(err, codes.FailedPrecondition, "not signed")
	_, err = r.plugins.PromotePlugin(t.Context(), &cortexv1.PromotePluginRequest{Slot: "rbac"})
	r.refused(err, codes.FailedPrecondition, "not signed")
	_, err = r.tryReplay(&cortexv1.ReplayPluginRequest{Candidate: &cortexv1.PluginCandidate{Slot: "rbac", Version: unsigned}})
	r.refused(err, codes.FailedPrecondition, "not signed")

	r.load(policyStock("rbac", "roles", ""))
	_, err = r.rollback("")
	r.ok(err)
	r.Restart()
	r.expect("read write delete")
}

func TestTrustedKeysGuardWatchedFiles(t *testing.T) {
	key, trust := policySigner(1)
	const slot = "[plugins.rbac]\nmodule = 'm.wasm'\n"
	allow, deny := testplugins.Allow(), testplugins.Deny()
	opts := hosttest.Options{Config: policyQuick + trust + slot, Files: map[string]string{"m.wasm": string(deny)}}
	if _, err := hosttest.Try(t, opts); err == nil || !strings.Contains(err.Error(), "not signed") {
		t.Fatalf("starting with an unsigned module: %v", err)
	}

	// A module that is already active is signed, and then the keys are set.
	opts.Config = policyQuick + slot
	r := policyStart(t, opts)
	r.Stop()
	r.Write("m.wasm.sig", string(signing.Sign(key, deny)))
	r.Write("cortex.toml", policyQuick+trust+slot)
	r.ok(r.Resume())
	if s := r.status(); !s.GetReady() {
		t.Fatalf("status %v", s)
	}

	r.Write("m.wasm", string(allow))
	r.awaitWarning("altered")
	r.Restart()
	r.expect("")
	r.Write("m.wasm.sig", string(signing.Sign(key, allow)))
	r.await("read write delete")

	// Losing the config must not be the way round the keys.
	r.Stop()
	r.Write("cortex.toml", "")
	if err := r.Resume(); err == nil || !strings.Contains(err.Error(), "would turn off tokens or signatures") {
		t.Errorf("starting on an emptied config: %v", err)
	}
}
