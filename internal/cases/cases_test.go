package cases_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/cases"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/testplugins"
)

func TestABadFileIsNamedByLine(t *testing.T) {
	const head = "slot: rbac\ncases:\n"
	for text, want := range map[string]string{
		"":                                       "c.yaml:1: the file names no slot",
		"policy: a\nslot: acl":                   "c.yaml:2: slot must be",
		head:                                     "c.yaml:2: there are no cases",
		head + "- input: {}":                     "c.yaml:3: the case expects nothing",
		head + "- input: {}\n  expect: {}":       "c.yaml:4: the case expects nothing",
		head + "- expect: {effect: allow}":       "c.yaml:3: the case has no `input`",
		head + "- expect: {effect: yes}":         "must be allow, deny or no_rule",
		head + "- expect: {efect: allow}":        `the nearest valid key is "effect"`,
		head + "- expect: {readable: []}":        `unknown key "expect.readable"`,
		head + "- expect: {code: }":              "expect.code has no value",
		head + "- expect: {outputs: {}}":         "at least one entry",
		head + "- expect: {fault: a, code: b}":   "no answer to expect",
		head + "- expect: {config_error: ''}":    "takes some text",
		head + "- {config: x.yaml}":              "must be a table",
		head + "- {expect: {code: a}, inpt: {}}": `"input"`,
		head + "- expect: {code: a}\n  input: {subject: {role: a}}":                          `c.yaml:4: unknown key "subject.role"`,
		head + "- expect: {code: a}\n  input: {time: noon}":                                  "c.yaml:4: time:",
		"slot: eviction\ncases:\n- expect: {keep: []}\n  input: {nodes: []}":                 "no nodes",
		"slot: eviction\ncases:\n- expect: {keep: []}\n  input: {nodes: [{id: a}, {id: a}]}": "an id of its own",
	} {
		if _, err := cases.Parse("c.yaml", []byte(text)); fault.KindOf(err) != fault.InvalidArgument || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func parse(t *testing.T, text string) (*cases.Suite, *sandbox.Runtime) {
	t.Helper()
	suite, err := cases.Parse("c.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	runtime := sandbox.NewRuntime(sandbox.Options{})
	t.Cleanup(runtime.Close)
	return suite, runtime
}

func rbac(module []byte) sandbox.Spec { return sandbox.Spec{Module: module, Slot: abi.SlotRBAC} }

func TestAMissShowsExpectedBesideActual(t *testing.T) {
	// As an editor on Windows might save it.
	suite, runtime := parse(t, "\ufeff"+strings.ReplaceAll(`slot: RBAC
cases:
  - {input: {time: 2026-01-05T09:00:00+01:00}, expect: {effect: Deny, matched: [b, a], outputs: {n: 1, absent: }}}
  - {name: wrong, input: {}, expect: {effect: no-rule, code: c, matched: [a], outputs: {n: "1", absent: 0}}}
  - {input: {}, expect: {fault: plugin_trap}}
  - {expect: {config_error: bad}}
`, "\n", "\r\n"))
	spec := rbac(testplugins.Decide(abi.Decision{Effect: abi.Deny, Code: "c", Matched: []string{"a", "b"}, Outputs: abi.Attrs{{Key: "n", Value: abi.Number(1)}}}))
	miss := func(field, expected, actual string) cases.Miss {
		return cases.Miss{Field: field, Expected: expected, Actual: actual}
	}
	want := []cases.Result{
		{Name: "case 1", Line: 3, Passed: true},
		{Name: "wrong", Line: 4, Misses: []cases.Miss{
			miss("effect", "no_rule", "deny"), miss("matched", `["a"]`, `["a","b"]`), miss("outputs.n", `"1"`, "1"), miss("outputs.absent", "0", "null"),
		}},
		{Name: "case 3", Line: 5, Misses: []cases.Miss{miss("fault", "plugin_trap", "the policy answered")}},
		{Name: "case 4", Line: 6, Misses: []cases.Miss{miss("config_error", "bad", "the config was accepted")}},
	}
	if got, err := suite.Run(t.Context(), runtime, spec); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
	err := suite.Check(t.Context(), runtime, spec)
	if fault.KindOf(err) != fault.FailedPrecondition || !strings.Contains(err.Error(), "3 of the 4 cases") ||
		!strings.Contains(err.Error(), `line 4, "wrong": effect: expected no_rule, got deny`) {
		t.Errorf("Check says %v", err)
	}
}

// The sandbox turns a failure into a denial, which must not pass for the policy's own.
func TestAFailureIsNoDenial(t *testing.T) {
	suite, runtime := parse(t, `{slot: rbac, cases: [
  {input: {}, expect: {effect: deny}}, {input: {}, expect: {fault: plugin_trap}}, {expect: {config_error: too hot}}]}`)
	for name, c := range map[string]struct {
		module []byte
		passes int
	}{"trapping": {testplugins.Trap(abi.SlotRBAC), 1}, "refusing": {testplugins.Refuse("it is too hot"), 2}} {
		results, err := suite.Run(t.Context(), runtime, rbac(c.module))
		if err != nil || len(results) != 3 {
			t.Fatalf("%s: got %+v, %v", name, results, err)
		}
		for i, r := range results {
			if r.Passed != (i == c.passes) {
				t.Errorf("%s: got %+v", name, r)
			}
		}
	}
	if err := suite.Check(t.Context(), runtime, rbac([]byte("no module"))); err == nil {
		t.Error("a file that is no module passes")
	}
	if err := suite.Check(t.Context(), runtime, sandbox.Spec{Module: testplugins.Trap(abi.SlotEviction), Slot: abi.SlotEviction}); fault.KindOf(err) != fault.InvalidArgument {
		t.Errorf("cases for another slot: got %v", err)
	}
}

func TestBenchCountsFuelPerCall(t *testing.T) {
	suite, runtime := parse(t, "{slot: rbac, cases: [{input: {}, expect: {code: a}}, {input: {}, expect: {code: b}}, {config: {a: 1}, input: {}, expect: {code: c}}]}")
	p, err := runtime.Load(t.Context(), rbac(testplugins.Slow(1000)))
	if err != nil {
		t.Fatal(err)
	}
	defer p.Close()
	if cost, err := cases.Bench(t.Context(), p, suite, time.Millisecond); err != nil || cost.Inputs != 2 || cost.Fuel < 1000 || cost.Fuel > 1200 || cost.Memory == 0 {
		t.Errorf("got %+v, %v", cost, err)
	}
}
