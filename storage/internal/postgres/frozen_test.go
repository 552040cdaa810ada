//go:build soak

package postgres

import (
	"testing"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// The server's own timeouts end this test, and they take ten seconds.
func TestSoakAFrozenHostLosesItsLocks(t *testing.T) {
	address := pgtest.URL(t)
	frozen, other := open(t, address, Options{}), open(t, address, Options{})
	must(t, frozen.Heartbeat(t.Context(), []byte("frozen")))
	if held, err := frozen.TryLock(t.Context(), "sweep"); held == nil {
		t.Fatal(err)
	}
	err := frozen.Update(t.Context(), func(w backend.Writer) error {
		must(t, put(t, other, "k", "other"))
		testkit.Eventually(t, "the other host takes over", func() bool {
			held, err := other.TryLock(t.Context(), "sweep")
			must(t, err)
			return held != nil
		})
		return w.Apply([]backend.Write{{Table: backend.Objects, Key: []byte("k"), Value: []byte("frozen")}})
	})
	wantFault(t, err, fault.Unavailable, "retry shortly")
	wantValue(t, frozen, "k", "other")
	if held, _ := frozen.TryLock(t.Context(), "sweep"); held != nil {
		t.Error("two hosts hold one lock")
	}
}
