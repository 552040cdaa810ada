package audit

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

// workload makes decisions as varied as a host's: 1,000 agents, each request
// about another node and with an id of its own, and one in ten denied.
type workload struct {
	rng           *rand.Rand
	agents, nodes []string
	rec           Record
	decision      Decision
}

func newWorkload() *workload {
	w := &workload{rng: rand.New(rand.NewPCG(8, 8))}
	for i := range 1000 {
		w.agents = append(w.agents, fmt.Sprint("agent-", i))
	}
	for range 1 << 16 {
		w.nodes = append(w.nodes, uuid.NewString())
	}
	return w
}

var (
	benchRoles       = [][]string{{"agent"}, {"knowledge_base_agent"}, {"debate_facilitator"}, {"learning_engine"}, {"human_admin"}}
	benchCollections = []string{"l1_working_memory", "l2_agent_cache", "l3_central_graph", "pattern_lifecycle", "credibility_scores"}
	benchActions     = []string{"read", "read", "write", "delete"}
	benchAttrs       = abi.Attrs{{Key: "kind", Value: abi.String("fact")}}
)

// next returns a record that is good until the next call.
func (w *workload) next() *Record {
	pick := func(names []string) string { return names[w.rng.IntN(len(names))] }
	agent := w.rng.IntN(len(w.agents))
	who := caller.Caller{ID: w.agents[agent], Roles: benchRoles[agent%len(benchRoles)], RequestID: pick(w.nodes), PeerAddress: "127.0.0.1:50412"}
	w.rec = *New(who, OpDecision, pick(w.nodes), Success())
	w.decision = Decision{
		Slot: abi.SlotRBAC, Version: "3f9c2a7be01d", Allow: true, Enforced: true, Took: time.Duration(400 + w.rng.IntN(3000)),
		Decision: abi.Decision{Effect: abi.Allow, Code: "allowed", Reason: "the role may do this", Evaluated: who.Roles, Matched: who.Roles},
		Request: abi.Request{
			Subject: abi.Subject{ID: who.ID, Type: "agent", Roles: who.Roles}, Action: abi.Action{Name: pick(benchActions)}, Time: time.Now(),
			Resource: abi.Resource{Type: pick(benchCollections), ID: w.rec.Target, Owner: pick(w.agents), Attrs: benchAttrs},
		},
	}
	if w.rec.Decision = &w.decision; w.rng.IntN(10) == 0 {
		w.decision.Allow, w.decision.Decision = false, abi.Decision{Code: "no_permission", Reason: "no role of the subject may do this", Evaluated: who.Roles}
		w.rec.Outcome = Failure("permission_denied", w.decision.Reason)
	}
	return &w.rec
}

func benchStores(b *testing.B, run func(*testing.B, func() storage.Options)) {
	b.Run("plain", func(b *testing.B) { run(b, func() storage.Options { return storage.Options{Dir: b.TempDir()} }) })
	b.Run("encrypted", func(b *testing.B) {
		key, err := storage.ParseKey(storage.GenerateKey())
		must(b, err)
		run(b, func() storage.Options { return storage.Options{Dir: b.TempDir(), Encryption: true, Key: key} })
	})
}

// BenchmarkDecided is the whole cost of logging a batched decision. With -cpu 1
// that includes the commits, which otherwise run beside it.
func BenchmarkDecided(b *testing.B) {
	benchStores(b, func(b *testing.B, fresh func() storage.Options) {
		l, w := openLog(b, Options{Store: openStore(b, fresh())}), newWorkload()
		b.ReportAllocs()
		b.ResetTimer()
		for range b.N {
			must(b, l.Decided(b.Context(), w.next()))
		}
		must(b, l.Flush(b.Context()))
	})
}

// BenchmarkDiskPerDecision is the size of the whole file over its records. The
// journal and the file's growth in steps count too, so it needs many.
func BenchmarkDiskPerDecision(b *testing.B) {
	records := 300_000
	if testing.Short() {
		records /= 3
	}
	for _, commit := range []int{1, 500} {
		b.Run(fmt.Sprint("commits-of-", commit), func(b *testing.B) {
			key, err := storage.ParseKey(storage.GenerateKey())
			must(b, err)
			l := openLog(b, Options{Store: openStore(b, storage.Options{Ephemeral: true, Encryption: true, Key: key})})
			fill(b, l, newWorkload(), records, commit, nil)
			size, err := l.store.Size(b.Context())
			must(b, err)
			b.ReportMetric(float64(size)/float64(records), "B/record")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func fill(b testing.TB, l *Log, w *workload, records, commit int, edit func(int, *Record)) {
	var entries []storage.LogEntry
	for i := range records {
		rec := w.next()
		if edit != nil {
			edit(i, rec)
		}
		if entries = append(entries, rec.Entry(l.now)); len(entries) == commit || i == records-1 {
			must(b, l.commit(b.Context(), entries...))
			entries = entries[:0]
		}
	}
}

// BenchmarkAuditSize runs the same queries on a log and on one ten times its
// size. Each query finds as many records in both.
func BenchmarkAuditSize(b *testing.B) {
	records := 24_000
	if testing.Short() {
		records /= 20
	}
	for _, size := range []string{"small", "large"} {
		records *= 10
		b.Run(size, func(b *testing.B) {
			c, node := new(clock), uuid.NewString()
			l := openLog(b, Options{Now: c.now, Store: openStore(b, storage.Options{Ephemeral: true})})
			var early *Record
			fill(b, l, newWorkload(), records, 1000, func(i int, rec *Record) {
				if c.advance(time.Minute); i%(records/20) == 7 {
					rec.Target, rec.Who.ID = node, "rare"
				} else if i%100 == 0 {
					rec.Who.ID = "busy"
				}
				if l.Stamp(rec); i == 1000 {
					early = new(*rec)
				}
			})
			for _, q := range []struct {
				name   string
				filter Filter
				want   int
			}{
				{"newest", Filter{}, 100}, {"denied", Filter{Denied: true}, 100}, {"actor", Filter{Actor: "busy"}, 100},
				{"rare-actor", Filter{Actor: "rare"}, 20}, {"node", Filter{Node: node}, 20}, {"id", Filter{idSuffix: early.ID.String()[24:]}, 1},
				{"time", Filter{Since: early.Time, Until: early.Time.Add(time.Hour)}, 60},
			} {
				b.Run(q.name, func(b *testing.B) { benchQuery(b, l, q.filter, q.want) })
			}
			s, ctx := asOperator(b, l)
			benchStream(b, "export", func() error { return s.Export(ctx, Filter{}, func([]*Record) error { return nil }) })
			benchStream(b, "verify", func() error {
				reports, err := l.store.VerifyLog(ctx, nil)
				if err == nil && reports[1].Problem != nil {
					return reports[1].Problem
				}
				return err
			})
		})
	}
}

func benchQuery(b *testing.B, l *Log, f Filter, want int) {
	for b.Loop() {
		p := &page{limit: 100}
		if must(b, l.Scan(b.Context(), f, NewestFirst, p.add)); len(p.records) != want {
			b.Fatalf("found %d records, want %d", len(p.records), want)
		}
	}
}

func benchStream(b *testing.B, name string, run func() error) {
	b.Run(name, func(b *testing.B) {
		defer testkit.ReportPeakHeap(b)()
		for b.Loop() {
			must(b, run())
		}
	})
}
