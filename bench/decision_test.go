package main

import (
	"runtime"
	"testing"
)

// A decider answers the workload's question i, for one goroutine. Whatever an
// engine can parse or build ahead, each question included, it has by then.
type decider func(i int) (allowed bool, err error)

var engines = map[string]func(testing.TB, *workload) decider{
	"cortex":          func(t testing.TB, w *workload) decider { return newCortex(t, w)() },
	"opa":             newOPA,
	"casbin":          newCasbin,
	"cedar":           newCedar,
	"cedar-per-grant": newCedarPerGrant,
}

var engineNames = append([]string{"cortex"}, peerNames...)

func TestEnginesAgree(t *testing.T) {
	for _, name := range workloadNames {
		t.Run(name, func(t *testing.T) {
			w := newWorkload(t, name)
			// Some engines go through every grant for every question.
			questions := w.questions[:min(len(w.questions), 2_000_000/len(w.grants))]
			want, allowed := make([]bool, len(questions)), 0
			for i, q := range questions {
				if want[i] = w.allows(q); want[i] {
					allowed++
				}
			}
			if share := 100 * allowed / len(questions); share < 30 || share > 70 {
				t.Errorf("%d%% of the questions are allowed; the mix should be near even", share)
			}
			for _, engine := range engineNames {
				t.Run(engine, func(t *testing.T) {
					decide := engines[engine](t, w)
					for i, q := range questions {
						if got, err := decide(i); got != want[i] || err != nil {
							t.Fatalf("%+v: got %v, %v; want %v", q, got, err, want[i])
						}
					}
				})
			}
		})
	}
}

func BenchmarkDecision(b *testing.B) {
	for _, name := range workloadNames {
		b.Run(name, func(b *testing.B) {
			w := newWorkload(b, name)
			for _, engine := range engineNames {
				b.Run(engine, func(b *testing.B) {
					decide := engines[engine](b, w)
					runtime.GC() // The garbage of setting up is not the decisions'.
					b.ReportAllocs()
					for i := 0; b.Loop(); i++ {
						if _, err := decide(i % questionCount); err != nil {
							b.Fatal(err)
						}
					}
				})
			}
		})
	}
}

// BenchmarkParallelDecision is for -cpu 1,2. All cores share one plugin.
func BenchmarkParallelDecision(b *testing.B) {
	newDecider := newCortex(b, newWorkload(b, "matrix"))
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		decide := newDecider()
		for i := 0; pb.Next(); i++ {
			if _, err := decide(i % questionCount); err != nil {
				b.Error(err)
				return
			}
		}
	})
}
