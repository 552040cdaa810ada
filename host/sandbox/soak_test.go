//go:build soak

package sandbox

import (
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/testkit"
)

func TestSoakHonestPolicyIsNeverDenied(t *testing.T) {
	r := newRuntime(t, Options{CacheDir: testkit.CacheDir(t)})
	most := churn(t, r, buildUnruly(t, "c-shared"), 20_000, 10_000_000)
	if limit := DefaultLimits(abi.SlotRBAC).Fuel; int64(most) > limit/2 {
		t.Errorf("a call took %d of the default %d units of fuel, which is too close", most, limit)
	}
}
