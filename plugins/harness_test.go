package plugins

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/cases"
	"github.com/cortex-host/cortex/internal/testkit"
)

var slots = []abi.Slot{abi.SlotRBAC, abi.SlotNamespace, abi.SlotEviction}

// guest is one build of a module.
type guest struct {
	runtime *sandbox.Runtime
	module  []byte
}

func newGuest(t *testing.T, module []byte) guest {
	t.Helper()
	runtime := sandbox.NewRuntime(sandbox.Options{CacheDir: testkit.CacheDir(t)})
	t.Cleanup(runtime.Close)
	return guest{runtime, module}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (g guest) load(t *testing.T, slot abi.Slot, policy string, config []byte) *sandbox.Plugin {
	t.Helper()
	p, err := g.runtime.Load(t.Context(), sandbox.Spec{Module: g.module, Slot: slot, Policy: policy, Config: config, Limits: sandbox.Limits{Instances: 1}})
	must(t, err)
	t.Cleanup(p.Close)
	return p
}

// passes runs a cases file, and with conformance the suite of its slot too.
func (g guest) passes(t *testing.T, path, policy string, conformance bool) {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	suite, err := cases.Parse(path, data)
	must(t, err)
	spec := sandbox.Spec{Module: g.module, Slot: suite.Slot, Policy: suite.Policy}
	if policy != "" {
		spec.Policy = policy
	}
	spec.Config, err = suite.Config()
	must(t, err)
	results, err := suite.Run(t.Context(), g.runtime, spec)
	must(t, err)
	if conformance {
		more, err := cases.Conformance(t.Context(), g.runtime, spec, suite)
		must(t, err)
		results = append(results, more...)
	}
	for _, r := range results {
		for _, miss := range r.Misses {
			t.Errorf("%s:%d: %s: %s: expected %s, got %s", filepath.ToSlash(path), r.Line, r.Name, miss.Field, miss.Expected, miss.Actual)
		}
	}
}

func decide(t *testing.T, p *sandbox.Plugin, r abi.Request) (d abi.Decision) {
	t.Helper()
	must(t, p.Decide(t.Context(), &r, &d))
	return d
}
