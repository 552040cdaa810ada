package sandbox

import (
	"errors"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/testplugins"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newRuntime(t testing.TB, opts Options) *Runtime {
	r := NewRuntime(opts)
	t.Cleanup(r.Close)
	return r
}

// load loads spec, for the rbac slot unless it names one.
func load(t testing.TB, r *Runtime, spec Spec) *Plugin {
	t.Helper()
	if spec.Slot == "" {
		spec.Slot = abi.SlotRBAC
	}
	p, err := r.Load(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func loadModule(t testing.TB, module []byte, limits Limits) *Plugin {
	t.Helper()
	return load(t, newRuntime(t, Options{}), Spec{Module: module, Limits: limits})
}

func requestOf(subject string) *abi.Request {
	return &abi.Request{Subject: abi.Subject{ID: subject}, Action: abi.Action{Name: "read"}}
}

func wantAllow(t testing.TB, p *Plugin, subject string) {
	t.Helper()
	var d abi.Decision
	if err := p.Decide(t.Context(), requestOf(subject), &d); err != nil || d.Effect != abi.Allow {
		t.Errorf("%s got %v, %v; want allow", subject, d.Effect, err)
	}
}

func wantBystanderServed(t testing.TB, p *Plugin) {
	t.Helper()
	wantAllow(t, p, testplugins.Bystander)
}

func codeOf(err error) string {
	if f, ok := errors.AsType[*Fault](err); ok {
		return f.Code
	}
	return ""
}

func wantCode(t testing.TB, err error, code string) {
	t.Helper()
	if codeOf(err) != code {
		t.Fatalf("got %v; want %s", err, code)
	}
}

// wantDenial asks as someone who is not the bystander, with a stale allow in
// the decision, and returns the error.
func wantDenial(t testing.TB, p *Plugin, code string) error {
	t.Helper()
	d := abi.Decision{Effect: abi.Allow, Matched: []string{"stale"}}
	err := p.Decide(t.Context(), requestOf("mallory"), &d)
	wantCode(t, err, code)
	if d.Effect != abi.Deny || d.Code != code || len(d.Matched) > 0 {
		t.Fatalf("the decision is %+v; want a denial with the code %s", d, code)
	}
	return err
}
