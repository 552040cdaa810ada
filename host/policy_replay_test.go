package host_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/testplugins"
)

func (r policyRig) tryReplay(req *cortexv1.ReplayPluginRequest) (*cortexv1.ReplayPluginResponse, error) {
	stream, err := r.plugins.ReplayPlugin(r.t.Context())
	if err != nil {
		return nil, err
	}
	_ = stream.Send(req) // the answer tells of a failure
	return stream.CloseAndRecv()
}

// replay checks a report's counts and groups, in words.
func (r policyRig) replay(req *cortexv1.ReplayPluginRequest, counts string, groups ...string) *cortexv1.ReplayPluginResponse {
	r.t.Helper()
	report, err := r.tryReplay(req)
	r.ok(err)
	got := fmt.Sprintf("%d = %d same %d denied %d allowed %d failing %d other", report.GetReplayed(), report.GetUnchanged(),
		report.GetNewlyDenied(), report.GetNewlyAllowed(), report.GetFailing(), report.GetOtherwiseChanged())
	var gotGroups []string
	for _, g := range report.GetGroups() {
		gotGroups = append(gotGroups, fmt.Sprintf("%d %s %s %s %s", g.GetCount(), g.GetChange(), g.GetSubject(), g.GetAction(), g.GetResource()))
	}
	if got != counts || !slices.Equal(gotGroups, groups) || report.GetChanged() != (len(groups) > 0) {
		r.t.Fatalf("got  %s %q, changed %v\nwant %s %q", got, gotGroups, report.GetChanged(), counts, groups)
	}
	return report
}

func policyReplayOf(c *cortexv1.PluginCandidate) *cortexv1.ReplayPluginRequest {
	return &cortexv1.ReplayPluginRequest{Candidate: c}
}

func policyActive(slot string) *cortexv1.ReplayPluginRequest {
	return policyReplayOf(&cortexv1.PluginCandidate{Slot: slot, Version: "active"})
}

func policyContext(t *testing.T, fields map[string]any) *structpb.Struct {
	t.Helper()
	s, err := structpb.NewStruct(fields)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestReplayOfTheRBACSlot(t *testing.T) {
	var clock hosttest.Clock
	opts := policyOptions(policyRoles)
	opts.Now = clock.Now
	r := policyStart(t, opts)
	old := r.ask(policyQuestion("kai", "read")).GetRecordId()
	clock.Advance(time.Hour)
	since := timestamppb.New(clock.Now())
	r.may()
	r.ask(policyQuestion("eve", "read"))
	secret := policyQuestion("kai", "read")
	secret.Context = policyContext(t, map[string]any{"api_key": "k"})
	r.ask(secret)
	_, err := cortexv1.NewGraphServiceClient(r.Agent("kai")).ListNodes(t.Context(), &cortexv1.ListNodesRequest{})
	r.ok(err)

	report := r.replay(policyActive("rbac"), "5 = 5 same 0 denied 0 allowed 0 failing 0 other")
	if apart := report.GetNotReplayable(); !maps.Equal(apart, map[string]uint64{"list_summary": 1, "redacted_input": 1}) {
		t.Errorf("counted apart: %v", apart)
	}
	candidate := policyStock("rbac", "roles", policyGrants("write"))
	report = r.replay(policyReplayOf(candidate), "5 = 2 same 2 denied 1 allowed 0 failing 0 other", "2 newly_denied kai read docs", "1 newly_allowed kai write docs")
	if g := report.GetGroups()[0]; g.GetRecordIds()[0] != old || len(g.GetRecordIds()) != 2 || !slices.Equal(g.GetResourceIds(), []string{"1"}) {
		t.Errorf("the examples are %v", g)
	}
	r.replay(&cortexv1.ReplayPluginRequest{Candidate: policyModule("rbac", testplugins.Trap(abi.SlotRBAC)), Since: since},
		"4 = 0 same 0 denied 0 allowed 4 failing 0 other",
		"1 failing eve read docs", "1 failing kai delete docs", "1 failing kai read docs", "1 failing kai write docs")
	r.expect("read")
	if versions, replays := len(r.history()), len(r.records("plugin.replayed")); versions != 1 || replays != 3 {
		t.Errorf("%d versions, %d replays on record", versions, replays)
	}

	r.load(candidate)
	r.may()
	own := policyActive("rbac")
	if report, err = r.tryReplay(own); err != nil || report.GetFromEarlierVersions() != 5 {
		t.Errorf("got %v, %v", report, err)
	}
	own.ActiveOnly = true
	r.replay(own, "3 = 3 same 0 denied 0 allowed 0 failing 0 other")
}

func TestReplayTellsAGrantFromAnAllow(t *testing.T) {
	r := policyStart(t, policyOptions(policyRoles))
	_, err := cortexv1.NewGrantServiceClient(r.Operator()).CreateGrant(t.Context(), &cortexv1.CreateGrantRequest{
		Terms: &cortexv1.GrantTerms{Subject: "eve", Actions: []string{"read"}, Resources: []string{"docs/1"}},
	})
	r.ok(err)
	if !r.ask(policyQuestion("eve", "read")).GetAllow() {
		t.Fatal("the grant does not apply")
	}
	r.replay(policyActive("rbac"), "1 = 1 same 0 denied 0 allowed 0 failing 0 other")
	r.replay(policyReplayOf(policyModule("rbac", testplugins.Deny())), "1 = 0 same 1 denied 0 allowed 0 failing 0 other", "1 newly_denied eve read docs")
}

func TestReplayRunsARequestAtItsOwnTimeAndComparesOutputs(t *testing.T) {
	rules := func(persona string) *cortexv1.PluginCandidate {
		return policyStock("rbac", "acl", `policies: [{name: day, effect: allow, session: {persona: `+persona+`}, match: {conditions: [{time: "09:00-17:00"}]}}]`)
	}
	var clock hosttest.Clock
	r := policyStart(t, hosttest.Options{Config: "server.timezone = 'Asia/Kathmandu'", Now: clock.Now})
	r.load(rules("a"))
	// Onto the hour of that zone, so that no request falls on an edge by chance.
	clock.Advance(time.Until(time.Now().Truncate(time.Hour).Add(time.Hour + 20*time.Minute)))
	for range 24 {
		r.ask(policyQuestion("kai", "message"))
		clock.Advance(time.Hour)
	}
	r.replay(policyActive("rbac"), "24 = 24 same 0 denied 0 allowed 0 failing 0 other")
	r.replay(policyReplayOf(rules("b")), "24 = 16 same 0 denied 0 allowed 0 failing 8 other", "8 otherwise_changed kai message docs")
}

func TestReplayNeverTakesARedactedOutputForAgreement(t *testing.T) {
	with := func(token, other string) *cortexv1.PluginCandidate {
		outputs := abi.Attrs{{Key: "token", Value: abi.String(token)}, {Key: "other", Value: abi.String(other)}}
		return policyModule("rbac", testplugins.Decide(abi.Decision{Effect: abi.Allow, Outputs: outputs}))
	}
	r := policyStart(t, hosttest.Options{})
	r.load(with("a", "x"))
	r.ask(policyQuestion("kai", "read"))
	report := r.replay(policyReplayOf(with("b", "x")), "0 = 0 same 0 denied 0 allowed 0 failing 0 other")
	if apart := report.GetNotReplayable(); !maps.Equal(apart, map[string]uint64{"redacted_output": 1}) {
		t.Errorf("counted apart: %v", apart)
	}
	r.replay(policyReplayOf(with("a", "y")), "1 = 0 same 0 denied 0 allowed 0 failing 1 other", "1 otherwise_changed kai read docs")
}

func TestReplayOfTheNamespaceSlot(t *testing.T) {
	r := policyStart(t, hosttest.Options{Config: "access.mode = 'namespace'\n[[access.namespaces]]\nname = 'a'\nagents = ['kai', 'eve', 'bo']\n"})
	for _, agent := range []string{"kai", "eve", "bo", ""} {
		_, err := cortexv1.NewGraphServiceClient(r.Agent(agent)).ListNodes(t.Context(), &cortexv1.ListNodesRequest{})
		r.ok(err)
	}
	r.replay(policyActive("namespace"), "3 = 3 same 0 denied 0 allowed 0 failing 0 other")
	next := policyStock("namespace", "namespaces", "namespaces: [{name: a, agents: [kai, eve, bo], write: [kai, bo]}, {name: b, agents: [kai], write: []}]")
	r.replay(policyReplayOf(next), "3 = 1 same 1 denied 1 allowed 0 failing 0 other", "1 loses eve default a", "1 loses eve write a", "1 gains kai read b")
}

func TestReplayOfTheEvictionSlot(t *testing.T) {
	r := policyStart(t, hosttest.Options{Config: "[retention]\nsweep_interval = '1h'\nmax_nodes.limit = 2\n"})
	var ids []string
	for _, importance := range []float64{0.9, 0.1, 0.2, 0.8} {
		node, err := r.create("", &cortexv1.Node{Importance: &importance})
		r.ok(err)
		ids = append(ids, node.GetId())
	}
	for want, req := range map[string]*cortexv1.ReplayPluginRequest{
		fmt.Sprint(false, ids[1:3], ids[:0], ids[:0]): policyActive("eviction"),
		fmt.Sprint(true, ids[1:2], ids[2:3], ids[:1]): policyReplayOf(policyStock("eviction", "lru", "")),
		fmt.Sprint(true, ids[:0], ids[1:3], ids[:0]):  policyReplayOf(policyModule("eviction", testplugins.Trap(abi.SlotEviction))),
	} {
		report, err := r.tryReplay(req)
		r.ok(err)
		e := report.GetEviction()
		traps := len(req.GetCandidate().GetModule()) > 0
		if got := fmt.Sprint(report.GetChanged(), e.GetBoth(), e.GetOnlyActive(), e.GetOnlyCandidate()); got != want || strings.Contains(e.GetCandidateFailure(), "plugin_trap") != traps {
			t.Errorf("got  %s %q\nwant %s", got, e.GetCandidateFailure(), want)
		}
	}
	if n := r.status().GetNodes(); n != 4 {
		t.Errorf("%d nodes are left", n)
	}
}
