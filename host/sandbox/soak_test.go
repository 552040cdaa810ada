//go:build soak

package sandbox

import (
	"path/filepath"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/compile"
	"github.com/cortex-host/cortex/internal/testkit"
)

func TestSoakHonestPolicyIsNeverDenied(t *testing.T) {
	// As `cortex plugin build` makes it, so that its tuning meets the collector too.
	module, err := compile.Go.Build(t.Context(), filepath.Join(testkit.Root(t), "testplugins", "unruly"))
	must(t, err)
	most := churn(t, newRuntime(t, Options{CacheDir: testkit.CacheDir(t)}), module, 20_000, 10_000_000)
	if limit := DefaultLimits(abi.SlotRBAC).Fuel; int64(most) > limit/2 {
		t.Errorf("a call took %d of the default %d units of fuel, which is too close", most, limit)
	}
}
