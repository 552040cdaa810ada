package hosttest

import (
	"context"
	"sync"
	"testing"

	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/testkit"
)

var stockKept sync.Once

// keepStock compiles the stock module in a sandbox that is never closed. The
// hosts of a process share compiled modules, so none of them loads it again.
// To see what a start costs, run the real binary.
func keepStock(t testing.TB) {
	stockKept.Do(func() {
		runtime := sandbox.NewRuntime(sandbox.Options{CacheDir: testkit.CacheDir(t)})
		// If this fails, so does the host, and says why.
		_, _ = runtime.Inspect(context.Background(), sandbox.Spec{Module: stock.Module()})
	})
}
