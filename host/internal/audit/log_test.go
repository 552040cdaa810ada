package audit

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

// clock moves only when it is told to.
type clock struct{ since atomic.Int64 }

func (c *clock) now() time.Time          { return epoch.Add(time.Duration(c.since.Load())) }
func (c *clock) advance(d time.Duration) { c.since.Add(int64(d)) }

func openStore(t testing.TB, opts storage.Options) *storage.Store {
	t.Helper()
	s, err := storage.Open(t.Context(), opts)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

// openLog fills in an empty store and the default config.
func openLog(t testing.TB, opts Options) *Log {
	t.Helper()
	if opts.Store == nil {
		opts.Store = openStore(t, storage.Options{Ephemeral: true})
	}
	if opts.Config.Values == "" {
		sinks := opts.Config.Sinks
		opts.Config = config.Default().Audit
		opts.Config.Sinks = sinks
	}
	l, err := Open(t.Context(), opts)
	must(t, err)
	t.Cleanup(func() { must(t, l.Close(context.Background())) })
	return l
}

func scanned(t testing.TB, l *Log, f Filter) (records []*Record) {
	t.Helper()
	must(t, l.Scan(t.Context(), f, OldestFirst, func(r *Record) error {
		records = append(records, r)
		return nil
	}))
	return records
}

// open lets everyone through, for tests of what lies behind the gate.
type open struct{}

func (open) AuditLog(context.Context, string) (bool, error)         { return false, nil }
func (open) CanRead(context.Context, *storage.Header) (bool, error) { return true, nil }
func (open) Namespaces(context.Context) ([]string, bool)            { return nil, false }
func (open) Close()                                                 {}

func asOperator(t testing.TB, l *Log) (*Service, context.Context) {
	return NewService(l, func(context.Context) Pass { return open{} }), caller.With(t.Context(), caller.Caller{ID: "operator", Kind: caller.Operator})
}

func TestAQuerySeesEveryAnsweredDecision(t *testing.T) {
	l := openLog(t, Options{})
	var callers sync.WaitGroup
	for c := range 4 {
		callers.Go(func() {
			who := caller.Caller{ID: fmt.Sprint("agent", c)}
			for n := 1; n <= 20; n++ {
				seen := 0
				err := l.Decided(t.Context(), decision(who, true))
				if err == nil {
					err = l.Scan(t.Context(), Filter{Actor: who.ID}, NewestFirst, func(*Record) error { seen++; return nil })
				}
				if err != nil || seen != n {
					t.Errorf("saw %d of %d: %v", seen, n, err)
					return
				}
			}
		})
	}
	callers.Wait()
}

func TestADurableDecisionIsStoredBeforeItIsAnswered(t *testing.T) {
	cfg := config.Default().Audit
	cfg.Decisions = "durable"
	l := openLog(t, Options{Config: cfg})
	for n := range uint64(3) {
		must(t, l.Decided(t.Context(), decision(kai, true)))
		if spans, err := l.spans(t.Context()); err != nil || spans[storage.StreamDecisions].Last != n+1 {
			t.Fatalf("after decision %d the store has %v: %v", n+1, spans, err)
		}
	}
}

func TestARetriedBatchIsWrittenOnce(t *testing.T) {
	l := openLog(t, Options{})
	batch := []storage.LogEntry{decision(kai, true).Entry(atEpoch), decision(kai, false).Entry(atEpoch)}
	for range 2 {
		must(t, l.commitBatch(t.Context(), batch, true))
	}
	if n := len(scanned(t, l, Filter{})); n != 2 {
		t.Fatalf("%d records", n)
	}
}

func TestOnlyAHostThatDiedLeavesAGap(t *testing.T) {
	for name, opts := range map[string]func(*testing.T) storage.Options{
		"bbolt":    func(t *testing.T) storage.Options { return storage.Options{Dir: t.TempDir()} },
		"postgres": func(t *testing.T) storage.Options { return storage.Options{URL: pgtest.URL(t)} },
	} {
		t.Run(name, func(t *testing.T) {
			opts := opts(t)
			start := func(gaps int) *Log {
				t.Helper()
				l := openLog(t, Options{Store: openStore(t, opts)})
				if got := scanned(t, l, Filter{Operation: opGap}); len(got) != gaps {
					t.Fatalf("%d gaps are recorded, want %d", len(got), gaps)
				}
				return l
			}
			stop := func(l *Log) {
				must(t, l.Close(t.Context()))
				must(t, l.store.Close())
			}
			stop(start(0))
			dying := start(0)
			var survivor *Log
			if opts.URL != "" {
				survivor = start(0)
			}
			must(t, dying.store.Close())
			testkit.Eventually(t, "the database has seen the host go", func() bool {
				if survivor == nil {
					return true
				}
				hosts, err := survivor.store.Hosts(t.Context())
				return err == nil && len(hosts) == 1
			})
			stop(start(1))
			stop(start(1))
		})
	}
}

func TestPagesHaveNoGapOrRepeat(t *testing.T) {
	c := new(clock)
	l := openLog(t, Options{Now: c.now})
	s, ctx := asOperator(t, l)
	var want []string
	for i := range 400 {
		rec := New(kai, []string{"node.created", "grant.used", "request.created"}[i%3], "", Success())
		switch i % 4 {
		case 0:
			rec = decision(kai, true)
		case 1:
			rec = decision(caller.Caller{ID: "gateway"}, true)
			rec.Decision.Request.Subject.ID = "kai"
		}
		// Times tie, and step back.
		c.advance(time.Duration(i%5-1) * time.Second)
		must(t, l.Write(ctx, rec))
		want = append(want, rec.ID.String())
	}
	var got []string
	last := map[string]uint64{}
	for token, first := "", true; first || token != ""; first = false {
		page, next, err := s.List(ctx, Filter{Actor: "kai"}, 37, token)
		must(t, err)
		for _, r := range page {
			if seq, ok := last[r.Stream]; ok && r.Seq >= seq {
				t.Fatalf("record %d of %s follows %d", r.Seq, r.Stream, seq)
			}
			got, last[r.Stream] = append(got, r.ID.String()), r.Seq
		}
		token = next
		must(t, l.Decided(ctx, decision(kai, true)))
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Fatalf("%d records, want %d", len(got), len(want))
	}
}

func TestTheSweepKeepsEachStreamForItsOwnTime(t *testing.T) {
	const day = 24 * time.Hour
	c, cfg := new(clock), config.Default().Audit
	cfg.Retention.Requests = 0
	l := openLog(t, Options{Now: c.now, Config: cfg})
	write := func() {
		for _, operation := range []string{"node.created", OpDecision, "grant.created", "request.created"} {
			must(t, l.Write(t.Context(), New(kai, operation, "", Success())))
		}
	}
	wantKept := func(age time.Duration, streams ...string) {
		t.Helper()
		c.since.Store(int64(age))
		must(t, l.Sweep(t.Context()))
		var kept []string
		for _, r := range scanned(t, l, Filter{Actor: "kai", Until: epoch.Add(1)}) {
			kept = append(kept, r.Stream)
		}
		if slices.Sort(kept); !slices.Equal(kept, streams) {
			t.Fatalf("after %v: %v are kept, want %v", age, kept, streams)
		}
	}
	write()
	c.advance(time.Minute)
	write()
	wantKept(90*day, "changes", "decisions", "grants", "requests")
	wantKept(90*day+time.Second, "changes", "grants", "requests")
	// Sweeps come every minute, and must not each leave a record.
	wantKept(90*day+2*time.Minute, "changes", "grants", "requests")
	if prunes := scanned(t, l, Filter{Operation: opPruned}); len(prunes) != 1 || prunes[0].Who.Kind != caller.System || prunes[0].Details["removed"] != 1.0 {
		t.Fatalf("prunes: %+v", prunes)
	}
	wantKept(365*day, "changes", "grants", "requests")
	wantKept(365*day+time.Second, "changes", "requests")
	wantKept(5*365*day, "changes", "requests")
	wantKept(5*365*day+time.Second, "requests")
	wantKept(100*365*day, "requests")
	reports, err := l.store.VerifyLog(t.Context(), nil)
	if err != nil || slices.ContainsFunc(reports, func(r storage.LogReport) bool { return r.Problem != nil }) {
		t.Fatal(reports, err)
	}
}

func TestAnUpgradeIsRecorded(t *testing.T) {
	l := openLog(t, Options{})
	must(t, l.commit(t.Context(), UpgradeRecord(atEpoch)(1, 2)))
	got := scanned(t, l, Filter{Operation: "schema.upgraded", Streams: []string{"changes"}})
	if len(got) != 1 || got[0].Who.Kind != caller.System || got[0].Details["from"] != 1.0 || got[0].Details["to"] != 2.0 {
		t.Fatalf("%+v", got)
	}
}
