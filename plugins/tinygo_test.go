//go:build tinygotest

package plugins

import (
	"path/filepath"
	"testing"

	"github.com/cortex-host/cortex/internal/compile"
	"github.com/cortex-host/cortex/internal/scaffold"
)

func needTinyGo(t *testing.T) {
	t.Helper()
	if compile.Preferred() != compile.TinyGo {
		t.Skip("tinygo is not on PATH, so NOTHING was built or checked with TinyGo")
	}
}

func TestTinyGoBuildsTheStockPolicies(t *testing.T) {
	needTinyGo(t)
	module, err := compile.TinyGo.Build(t.Context(), "stock")
	must(t, err)
	t.Logf("the module has %d bytes", len(module))
	checkStock(t, newGuest(t, module))
}

func TestTinyGoBuildsEachScaffold(t *testing.T) {
	needTinyGo(t)
	for _, slot := range slots {
		dir := filepath.Join(t.TempDir(), "mine")
		_, err := scaffold.Write(dir, slot)
		must(t, err)
		module, err := compile.TinyGo.Build(t.Context(), dir)
		must(t, err)
		t.Logf("the %s scaffold has %d bytes", slot, len(module))
		newGuest(t, module).passes(t, filepath.Join(dir, "cases.yaml"), "", true)
	}
}

func TestTinyGoRunsTheExampleAndTheWorkout(t *testing.T) {
	needTinyGo(t)
	checkScaffolds(t, compile.TinyGo)
}
