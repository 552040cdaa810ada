package host_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/testplugins"
)

func sandboxStart(t *testing.T, limits string) policyRig {
	return policyStart(t, hosttest.Options{
		Config: "[plugins.rbac]\nmodule = 'allow.wasm'\n[plugins.rbac.limits]\n" + limits,
		Files:  map[string]string{"allow.wasm": string(testplugins.Allow())},
	})
}

func sandboxCheck(r policyRig, subject string) *cortexv1.CheckResponse {
	r.t.Helper()
	answer, err := cortexv1.NewCheckServiceClient(r.Operator()).Check(r.t.Context(), &cortexv1.CheckRequest{
		Subject: &cortexv1.Subject{Id: subject}, Action: &cortexv1.Action{Name: "read"}, Resource: &cortexv1.Resource{Type: "docs"},
	})
	r.ok(err)
	return answer
}

func TestSandboxLimitsComeFromTheConfig(t *testing.T) {
	r := sandboxStart(t, "module_size = '64 KiB'\nmemory = '8 MiB'\ntable_size = 50\nfuel = 90_000\nsetup_fuel = 70_000\nanswer_size = '1 KiB'\n")
	for text, module := range map[string][]byte{
		"limit of 65536 bytes": slices.Concat(testplugins.Allow(), make([]byte, 64<<10)),
		"70000 units of fuel":  testplugins.Hostile("loop-in-configure"),
		"-buildmode=c-shared":  testplugins.Hostile("command"),
	} {
		r.refused(r.try(policyModule("rbac", module)), codes.InvalidArgument, text)
	}
	for _, c := range []struct {
		module     []byte
		code, says string
	}{
		{testplugins.Hostile("memory-growth"), sandbox.CodeMemory, "the limit is 8388608"},
		{testplugins.Hostile("table-growth"), sandbox.CodeTable, "the limit is 50"},
		{testplugins.Hostile("loop-in-call"), sandbox.CodeFuel, "90000 units of fuel"},
		{testplugins.Hostile("panic"), sandbox.CodePanic, "out of cheese"},
		{testplugins.Decide(abi.Decision{Effect: abi.Allow, Reason: strings.Repeat("x", 2000)}), sandbox.CodeAnswerTooLarge, "the limit is 1024"},
	} {
		r.load(policyModule("rbac", c.module))
		if got := sandboxCheck(r, "kai"); got.GetAllow() || got.GetCode() != c.code || strings.Contains(got.GetReason(), c.says) {
			t.Errorf("got %v; want a denial with %s and no details", got, c.code)
		}
		if !strings.Contains(r.Log(), c.says) {
			t.Errorf("the log does not say %q", c.says)
		}
		if got := sandboxCheck(r, testplugins.Bystander); !got.GetAllow() && c.code != sandbox.CodeAnswerTooLarge {
			t.Errorf("after %s the bystander got %v", c.code, got)
		}
	}
}

func TestSandboxDeadlineComesFromTheConfig(t *testing.T) {
	r := sandboxStart(t, "fuel = 9_000_000_000_000\ndeadline = '20ms'\n")
	r.load(policyModule("rbac", testplugins.Hostile("exponential-recursion")))
	if got := sandboxCheck(r, "kai"); got.GetAllow() || got.GetCode() != sandbox.CodeDeadline || !strings.Contains(r.Log(), "over 20ms") {
		t.Errorf("got %v", got)
	}
}
