package host_test

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

func TestPolicySwapsUnderLoadFailNoRequest(t *testing.T) {
	const swaps, clients = 200, 16
	r := policyStart(t, hosttest.Options{Config: "access.mode = 'rbac'"})
	// Each module is new to the host, so that plugins are opened and closed throughout.
	effects := map[string]string{r.listed("rbac", "active").GetVersion(): "no_rule"}

	var answered atomic.Int64
	var stop atomic.Bool
	var running sync.WaitGroup
	answers := make([][]*cortexv1.CheckResponse, clients)
	turns := make(chan struct{}, clients)
	for i := range clients {
		running.Go(func() {
			service := cortexv1.NewCheckServiceClient(r.Agent("kai"))
			for range turns {
				answer, err := service.Check(t.Context(), policyQuestion("kai", "read"))
				if err != nil && !stop.Swap(true) {
					t.Errorf("a request failed: %v", err)
				}
				answers[i] = append(answers[i], answer)
				answered.Add(1)
			}
		})
	}
	// The clients are busy for exactly as long as each swap takes, but for a
	// bounded number of calls, so that a slow machine does not fill the log.
	for i := 0; i < swaps && !stop.Load(); i++ {
		effect := []abi.Effect{abi.Allow, abi.Deny}[i%2]
		module := testplugins.Decide(abi.Decision{Effect: effect, Reason: strings.Repeat("x", i)})
		swapped := make(chan struct{})
		var feeding sync.WaitGroup
		feeding.Go(func() {
			for range 4 * clients {
				select {
				case turns <- struct{}{}:
				case <-swapped:
					return
				}
			}
		})
		version := r.load(policyModule("rbac", module))
		close(swapped)
		feeding.Wait()
		effects[version] = effect.String()
		if got := r.ask(policyQuestion("kai", "read")).GetPolicyVersion(); got != version {
			t.Errorf("swap %d: %s answered after %s was loaded", i, got, version)
		}
	}
	close(turns)
	running.Wait()

	logged := map[string]policyRecord{}
	for _, record := range r.records("access.decided") {
		logged[record.ID] = record
	}
	versions := map[string]bool{}
	for _, answer := range slices.Concat(answers...) {
		d := logged[answer.GetRecordId()].Decision
		if want := effects[d.Version]; want == "" || answer.GetEffect() != want || d.Effect != want || answer.GetAllow() != (want == "allow") {
			t.Fatalf("answer %v, but its record names version %q, which answers %q", answer, d.Version, want)
		}
		versions[d.Version] = true
	}
	if len(versions) < swaps/4 {
		t.Errorf("%d answers came from only %d versions, so the swaps were not under load", answered.Load(), len(versions))
	}
}

func TestPolicyThatIsRefusedChangesNothing(t *testing.T) {
	r := policyStart(t, policyOptions(policyRoles+"[plugins.rbac.limits]\nmodule_size = '8 MiB'\n"))
	allow := testplugins.Allow()
	both := policyModule("rbac", allow)
	both.Stock = "roles"
	for want, c := range map[string]*cortexv1.PluginCandidate{
		"plugin_invalid_module":               policyModule("rbac", allow[:len(allow)/2]),
		"no policy for the rbac slot":         policyModule("rbac", testplugins.Trap(abi.SlotEviction)),
		"not today":                           policyModule("rbac", testplugins.Refuse("not today")),
		`no stock policy "lru"`:               policyStock("rbac", "lru", ""),
		`there is no slot "acl"`:              policyStock("acl", "roles", ""),
		"candidate.yaml:3: not valid YAML":    policyStock("rbac", "roles", "roles:\n  r:\n    grants: [\n"),
		"candidate.yaml:4: ":                  policyStock("rbac", "roles", "roles:\n  r:\n\n    grnts: {}\n"),
		"candidate.yaml:1: the file is empty": policyStock("rbac", "roles", "# nothing\n"),
		"exactly one of":                      both,
	} {
		r.refused(r.try(c), codes.InvalidArgument, want)
	}
	piece := &cortexv1.LoadPluginRequest{Candidate: policyModule("rbac", make([]byte, 3<<20))}
	_, err := r.send(t.Context(), piece, piece, piece)
	r.refused(err, codes.InvalidArgument, "raise module_size")
	_, err = r.send(t.Context())
	r.refused(err, codes.InvalidArgument, "slot")

	agent := r
	agent.plugins = cortexv1.NewPluginServiceClient(r.Agent("kai"))
	r.refused(agent.try(policyModule("rbac", allow)), codes.PermissionDenied, "only the operator")

	r.expect("read")
	if n := len(r.history()); n != 1 {
		t.Errorf("the history has %d entries", n)
	}
}

func TestPolicyLargerThanAMessageArrivesInPieces(t *testing.T) {
	r := policyStart(t, hosttest.Options{})
	// A custom section named "x", of 5 MiB.
	module := append(testplugins.Allow(), 0, 0x80, 0x80, 0xc0, 0x02, 1, 'x')
	module = append(module, make([]byte, 5<<20-2)...)
	var messages []*cortexv1.LoadPluginRequest
	for piece := range slices.Chunk(module, 1<<20) {
		messages = append(messages, &cortexv1.LoadPluginRequest{Candidate: policyModule("rbac", piece)})
	}
	v, err := r.send(t.Context(), messages...)
	r.ok(err)
	if !strings.Contains(v.GetNote(), "only Check asks") {
		t.Errorf("in open mode the note is %q", v.GetNote())
	}
	r.Restart()
	r.expect("read write delete")
}

func TestPolicyHistoryAndRollback(t *testing.T) {
	r := policyStart(t, policyOptions(policyRoles))
	first := r.listed("rbac", "active").GetVersion()
	ctx := metadata.AppendToOutgoingContext(t.Context(), "x-cortex-reason-bin", "let all in")
	second, err := r.send(ctx, &cortexv1.LoadPluginRequest{Candidate: policyModule("rbac", testplugins.Allow())})
	r.ok(err)
	third := r.load(policyStock("RBAC", "Roles", policyGrants("write")))
	if again := r.load(policyStock("rbac", "roles", "\ufeff"+strings.ReplaceAll(policyGrants("write"), "\n", "\r\n\r\n"))); again != third {
		t.Errorf("the same config, saved otherwise, is version %s and not %s", again, third)
	}

	r.Restart()
	r.expect("write")
	for _, want := range []string{"read write delete", "read"} {
		_, err := r.rollback("")
		r.ok(err)
		r.expect(want)
	}
	_, err = r.rollback("")
	r.refused(err, codes.FailedPrecondition, "no earlier version")
	_, err = r.rollback("zzz")
	r.refused(err, codes.NotFound, "plugin history rbac")
	_, err = r.rollback(strings.ToUpper(third[:8]))
	r.ok(err)
	r.Restart()
	r.expect("write")
	_, err = r.rollback("")
	r.ok(err)
	r.expect("read")

	var got []string
	history := r.history()
	for _, v := range slices.Backward(history) {
		got = append(got, v.GetAction()+" "+v.GetVersion()+" "+v.GetState())
	}
	want := []string{
		"loaded " + first + " ", "loaded " + second.GetVersion() + " ", "loaded " + third + " ", "loaded " + third + " ",
		"rolled_back " + second.GetVersion() + " ", "rolled_back " + first + " ", "rolled_back " + third + " ", "rolled_back " + first + " active",
	}
	if !slices.Equal(got, want) {
		t.Errorf("history:\n%q\nwant\n%q", got, want)
	}
	v := history[len(history)-2]
	if len(v.GetHash()) != 64 || v.GetPolicy() != "test" || v.GetSource() != "test.wasm" || v.GetLoadedBy() != "operator" || v.GetReason() != "let all in" || v.GetLoadedAt() == nil {
		t.Errorf("the entry is %v", v)
	}
	loads, rollbacks := r.records("plugin.loaded"), r.records("plugin.rolled_back")
	if record := loads[2]; len(rollbacks) != 4 || record.Actor.Kind != "operator" || record.Reason != "let all in" ||
		record.Details["version"] != second.GetVersion() || record.Details["previous_version"] != first {
		t.Errorf("%d rollbacks are on record, and the load as %+v", len(rollbacks), record)
	}
}

func TestPolicyLoadedIntoTheNamespaceSlotCountsInRBACMode(t *testing.T) {
	r := policyStart(t, policyOptions(policyRoles))
	r.load(policyModule("rbac", testplugins.Allow()))
	_, err := r.create("kai", &cortexv1.Node{Namespace: "other"})
	r.ok(err)
	r.load(policyModule("namespace", testplugins.Resolve(abi.NamespaceAnswer{Readable: []string{"own"}, Writable: []string{"own"}})))
	_, err = r.create("kai", &cortexv1.Node{Namespace: "other"})
	r.refused(err, codes.PermissionDenied, "other")
}

func TestPolicyNamedNamespacesGetsThoseOfTheConfig(t *testing.T) {
	r := policyStart(t, hosttest.Options{Config: "access.mode = 'namespace'\n[[access.namespaces]]\nname = 'own'\nagents = ['kai']\n"})
	configured := r.listed("namespace", "active").GetVersion()
	r.load(policyModule("namespace", testplugins.Resolve(abi.NamespaceAnswer{})))
	if !r.warns("[[access.namespaces]] has no effect") {
		t.Error("status hides that the namespaces of the config are not in force")
	}
	if got := r.load(policyStock("namespace", "namespaces", "")); got != configured || r.warns("no effect") {
		t.Errorf("got version %s, want %s", got, configured)
	}
}

func TestPolicyChangesReachEveryHost(t *testing.T) {
	opts := policyOptions(policyQuick + policyRoles)
	opts.Fixed, opts.Env = true, map[string]string{"CORTEX_DATABASE_URL": pgtest.URL(t)}
	a, b := policyStart(t, opts), policyStart(t, opts)
	a.load(policyModule("rbac", testplugins.Allow()))
	b.await("read write delete")
	_, err := b.rollback("")
	b.ok(err)
	a.await("read")

	// The same file reaching a second host late must not undo a rollback.
	a.Write("policy.yaml", policyGrants("write"))
	b.await("write")
	_, err = a.rollback("")
	a.ok(err)
	b.Write("policy.yaml", policyGrants("write"))
	b.ok(b.Reload(t.Context()))
	b.Restart()
	b.expect("read")

	a.Write("cortex.toml", policyQuick+strings.Replace(policyRoles, "[access]", "[access]\nenforcement = 'monitor'", 1))
	testkit.Eventually(t, "the other host monitors", func() bool { return b.status().GetEnforcement() == "monitor" })
	if n := len(a.history()); n != 5 {
		t.Errorf("the history has %d entries, want 5", n)
	}
}
