package testkit

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

// ReportPeakHeap watches the heap, garbage included, until the returned function
// is called, which reports the most that it saw as peak-heap-MiB.
func ReportPeakHeap(b *testing.B) (report func()) {
	runtime.GC()
	b.ResetTimer()
	done, peak := make(chan struct{}), make(chan uint64)
	go func() {
		tick := time.NewTicker(5 * time.Millisecond)
		defer tick.Stop()
		heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		for most := uint64(0); ; {
			metrics.Read(heap)
			most = max(most, heap[0].Value.Uint64())
			select {
			case <-tick.C:
			case <-done:
				peak <- most
				return
			}
		}
	}()
	return func() {
		close(done)
		b.ReportMetric(float64(<-peak)/(1<<20), "peak-heap-MiB")
	}
}
