package host_test

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

// shadowAfter waits until a shadow has compared some requests, and checks its counts.
func (r policyRig) shadowAfter(slot string, compared uint64, want string) *cortexv1.ShadowReport {
	r.t.Helper()
	var report *cortexv1.ShadowReport
	testkit.Eventually(r.t, "the shadow catches up", func() bool {
		report = r.listed(slot, "shadow").GetShadow()
		return report.GetCompared() >= compared
	})
	got := fmt.Sprintf("%d disagreed %d failed %d skipped", report.GetDisagreed(), report.GetFailed(), report.GetSkipped())
	if got != want || report.GetCompared() != compared {
		r.t.Fatalf("got %v, want %d compared %s", report, compared, want)
	}
	return report
}

func TestShadowCountsDisagreementsAndIsPromoted(t *testing.T) {
	r := policyStart(t, policyOptions(policyRoles))
	promote := func(version string) error {
		_, err := r.plugins.PromotePlugin(t.Context(), &cortexv1.PromotePluginRequest{Slot: "rbac", Version: version})
		return err
	}
	r.refused(promote(""), codes.FailedPrecondition, "has no shadow")
	version := r.shadow(policyStock("rbac", "roles", policyGrants("read", "write")))
	for range 25 {
		r.expect("read")
	}
	samples := r.shadowAfter("rbac", 75, "25 disagreed 0 failed 0 skipped").GetSamples()
	if s := samples[0]; len(samples) != 20 || s.GetSubject() != "kai" || s.GetAction() != "write" || s.GetResource() != "docs/1" ||
		!strings.HasPrefix(s.GetActive(), "no_rule") || !strings.HasPrefix(s.GetShadow(), "allow") {
		t.Errorf("%d samples, the first %v", len(samples), s)
	}

	// It outlasts a restart, and sees the requests behind a list too.
	r.Restart()
	for _, collection := range []string{"docs", "other"} {
		_, err := r.create("", &cortexv1.Node{Collection: collection})
		r.ok(err)
	}
	_, err := cortexv1.NewGraphServiceClient(r.Agent("kai")).ListNodes(t.Context(), &cortexv1.ListNodesRequest{})
	r.ok(err)
	r.shadowAfter("rbac", 2, "0 disagreed 0 failed 0 skipped")

	r.refused(promote("zzz"), codes.FailedPrecondition, version)
	r.ok(promote(version))
	r.expect("read write")
	if r.listed("rbac", "shadow") != nil || len(r.records("plugin.shadowed")) != 1 || len(r.records("plugin.promoted")) != 1 {
		t.Error("the shadow is still listed, or a record is missing")
	}
	_, err = r.rollback("")
	r.ok(err)
	r.expect("read")
}

func TestShadowThatTrapsAffectsNoAnswer(t *testing.T) {
	r := policyStart(t, policyOptions(policyRoles))
	r.shadow(policyModule("rbac", testplugins.Trap(abi.SlotRBAC)))
	r.expect("read")
	if s := r.shadowAfter("rbac", 3, "0 disagreed 3 failed 0 skipped").GetSamples()[0]; s.GetShadow() != "fails: plugin_trap" {
		t.Errorf("the sample is %v", s)
	}
	last, err := r.plugins.DiscardShadow(t.Context(), &cortexv1.DiscardShadowRequest{Slot: "rbac"})
	r.ok(err)
	r.expect("read")
	if last.GetShadow().GetFailed() != 3 || r.listed("rbac", "shadow") != nil {
		t.Errorf("discarded %v", last)
	}
}

func TestShadowThatIsSlowHoldsUpNoRequest(t *testing.T) {
	r := policyStart(t, hosttest.Options{})
	r.load(policyModule("rbac", testplugins.Allow()))
	// All these calls would take it minutes.
	r.shadow(policyModule("rbac", testplugins.Slow(50_000_000)))
	question := policyQuestion("kai", "read")
	question.Context = policyContext(t, map[string]any{"padding": strings.Repeat("x", 12<<10)})
	batch := &cortexv1.BatchCheckRequest{}
	for range 50 {
		batch.Checks = append(batch.Checks, question)
	}
	testkit.Eventually(t, "the shadow skips requests", func() bool {
		answers, err := cortexv1.NewCheckServiceClient(r.Operator()).BatchCheck(t.Context(), batch)
		r.ok(err)
		for _, answer := range answers.GetResults() {
			if !answer.GetAllow() {
				t.Fatalf("the answer is %v", answer)
			}
		}
		return r.listed("rbac", "shadow").GetShadow().GetSkipped() > 0
	})
}

func TestShadowOfTheOtherSlots(t *testing.T) {
	r := policyStart(t, hosttest.Options{Config: "access.mode = 'namespace'\n[[access.namespaces]]\nname = 'a'\nagents = ['kai', 'eve']\n" +
		"[retention]\nsweep_interval = '1h'\nmax_nodes.limit = 1\n"})
	r.shadow(policyStock("namespace", "namespaces", "namespaces: [{name: a, agents: [kai]}]"))
	r.shadow(policyStock("eviction", "lru", ""))
	first, err := r.create("kai", &cortexv1.Node{Importance: new(0.9)})
	r.ok(err)
	_, err = r.create("eve", &cortexv1.Node{Importance: new(0.1)})
	r.ok(err)
	if s := r.shadowAfter("namespace", 2, "1 disagreed 0 failed 0 skipped").GetSamples()[0]; s.GetSubject() != "eve" || !strings.Contains(s.GetShadow(), "reads []") {
		t.Errorf("the sample is %v", s)
	}
	_, err = cortexv1.NewHostServiceClient(r.Operator()).Sweep(t.Context(), &cortexv1.SweepRequest{})
	r.ok(err)
	if s := r.shadowAfter("eviction", 1, "1 disagreed 0 failed 0 skipped").GetSamples()[0]; !strings.Contains(s.GetShadow(), first.GetId()) {
		t.Errorf("the sample is %v", s)
	}
	_, err = cortexv1.NewGraphServiceClient(r.Agent("kai")).GetNode(t.Context(), &cortexv1.GetNodeRequest{Id: first.GetId()})
	r.ok(err)
}
