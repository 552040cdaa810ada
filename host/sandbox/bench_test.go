package sandbox

import (
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

// mixedRequests returns requests that the stock matrix and the stock roles
// each partly allow.
func mixedRequests() []abi.Request {
	var requests []abi.Request
	for _, roles := range [][]string{{"agent", "reader"}, {"learning_engine", "writer"}, {"human_admin"}, {"admin"}} {
		for _, collection := range []string{"l1_working_memory", "l3_central_graph", "pattern_lifecycle", "audit_log"} {
			for _, action := range []string{"read", "search", "write", "delete"} {
				for _, owner := range []string{"kai", "lena"} {
					requests = append(requests, abi.Request{
						Subject:  abi.Subject{ID: "kai", Type: "agent", Roles: roles},
						Action:   abi.Action{Name: action},
						Resource: abi.Resource{Type: collection, ID: "node", Owner: owner},
						Time:     time.Unix(1_800_000_000, 0).UTC(),
					})
				}
			}
		}
	}
	return requests
}

// stockRuntime returns a Runtime that rewrites as given.
func stockRuntime(t testing.TB, rewrite func([]byte) (*meter.Module, error)) *Runtime {
	r := newRuntime(t, Options{CacheDir: testkit.CacheDir(t)})
	r.shelf = newShelf(rewrite)
	return r
}

func benchmarkDecide(b *testing.B, p *Plugin) {
	ctx, requests := b.Context(), mixedRequests()
	var decision abi.Decision
	before := p.Stats()
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if err := p.Decide(ctx, &requests[i%len(requests)], &decision); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(p.Stats().Fuel-before.Fuel)/float64(b.N), "fuel/op")
}

// BenchmarkMetering compares the same module with and without the counting.
func BenchmarkMetering(b *testing.B) {
	metered, unmetered := stockRuntime(b, meter.Rewrite), stockRuntime(b, meter.Baseline)
	for _, policy := range []string{"matrix", "roles"} {
		spec := Spec{Module: stock.Module(), Policy: policy, Limits: Limits{Instances: 1}}
		b.Run(policy+"/metered", func(b *testing.B) { benchmarkDecide(b, load(b, metered, spec)) })
		b.Run(policy+"/unmetered", func(b *testing.B) { benchmarkDecide(b, load(b, unmetered, spec)) })
	}
}

// BenchmarkEmptyPolicy is the host's share of a decision.
func BenchmarkEmptyPolicy(b *testing.B) {
	answer := abi.Decision{Effect: abi.Allow, Code: "read_all", Evaluated: []string{"agent"}, Matched: []string{"agent"}}
	benchmarkDecide(b, loadModule(b, testplugins.Raw(abi.SlotRBAC, answer.Append(nil)), Limits{Instances: 1}))
}

// BenchmarkLoad loads the stock module into a new Runtime.
func BenchmarkLoad(b *testing.B) {
	spec := Spec{Module: stock.Module(), Slot: abi.SlotRBAC, Policy: "matrix", Limits: Limits{Instances: 1}}
	once := func(b *testing.B, dir string) {
		r := NewRuntime(Options{CacheDir: dir})
		defer r.Close()
		load(b, r, spec).Close()
	}
	b.Run("cold", func(b *testing.B) {
		for b.Loop() {
			once(b, b.TempDir())
		}
	})
	b.Run("cached", func(b *testing.B) {
		dir := b.TempDir()
		once(b, dir)
		for b.Loop() {
			once(b, dir)
		}
	})
}
