package storage

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// logFact is what a test knows of a record.
type logFact struct {
	ID        string    `json:"id"`
	Time      time.Time `json:"time"`
	Actor     logActor  `json:"actor"`
	Principal string    `json:"principal,omitempty"`
	Target    string    `json:"target"`
	Related   []string  `json:"related,omitempty"`
	Denied    bool      `json:"denied,omitempty"`
	Outcome   struct{}  `json:"outcome"`
	AfterHash string    `json:"after_hash,omitempty"`
}

type logActor struct {
	ID string `json:"id"`
}

func (f logFact) entry(stream string) LogEntry {
	data, _ := json.Marshal(f)
	return LogEntry{stream, data}
}

var (
	logEpoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	logNames = []string{"kai", "ada", `q"\é`, strings.Repeat("é", 3000) + "1", strings.Repeat("é", 3000) + "2"}
)

func logMinute(n int) time.Time { return logEpoch.Add(time.Duration(n) * time.Minute) }

// logFill appends n decisions in commits of uneven size, a minute apart.
func logFill(t testing.TB, s *Store, n int) {
	t.Helper()
	next := int(logSpan(t, s, StreamDecisions).Last) + 1
	for end := next + n; next < end; {
		noError(t, s.Update(t.Context(), func(tx *Tx) (err error) {
			for stop := min(end, next+1+next%97); next < stop && err == nil; next++ {
				err = tx.AppendLog(logFact{ID: uuid.NewString(), Time: logMinute(next), Actor: logActor{"kai"}, Target: fmt.Sprint("t", next)}.entry(StreamDecisions))
			}
			return err
		}))
	}
}

func logSpan(t testing.TB, s *Store, stream string) LogSpan {
	return mustView(t, s, (*Reader).LogSpans)[stream]
}

func logAll(t testing.TB, s *Store, q LogQuery) (all []LogRecord) {
	t.Helper()
	for q.Span = logSpan(t, s, q.Stream); !q.Span.Empty(); {
		all = append(all, mustView(t, s, func(r *Reader) (records []LogRecord, err error) {
			records, q.Span, err = r.Log(q)
			return records, err
		})...)
	}
	return all
}

func logCheckpoint(t testing.TB, s *Store) (c *Checkpoint) {
	t.Helper()
	commit(t, s, func(tx *Tx) (err error) {
		c, err = tx.Checkpoint()
		return err
	})
	return c
}

func logPruneRecord(p LogPrune) LogEntry {
	kept, _ := json.Marshal(p.FirstKept)
	return LogEntry{StreamChanges, fmt.Appendf(nil, `{"id":%q,"time":"2030-01-01T00:00:00Z","operation":%q,"target":%q,"outcome":{},"details":{"first_kept":%s}}`,
		uuid.NewString(), LogPruneOperation, LogPruneTarget, kept)}
}

func logPrune(t testing.TB, s *Store, stream string, before time.Time) uint64 {
	t.Helper()
	removed, err := s.PruneLog(t.Context(), stream, before, lastSeq, logPruneRecord)
	noError(t, err)
	return removed
}

func logProblems(t testing.TB, s *Store, kept ...*Checkpoint) map[string]*LogProblem {
	t.Helper()
	reports, err := s.VerifyLog(t.Context(), kept)
	noError(t, err)
	problems := map[string]*LogProblem{}
	for _, report := range reports {
		if report.Problem != nil {
			problems[report.Stream] = report.Problem
		}
	}
	return problems
}

func logIsIntact(t testing.TB, s *Store, kept ...*Checkpoint) {
	t.Helper()
	if problems := logProblems(t, s, kept...); len(problems) > 0 {
		t.Fatal(problems)
	}
}

func TestTheLogIsTheTreeThatTlogBuilds(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		var stored []tlog.Hash
		reader := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
			for _, i := range indexes {
				hashes = append(hashes, stored[i])
			}
			return hashes, nil
		})
		var kept []*Checkpoint
		var size int64
		// Sizes and prunes on, before and after the edges of tiles.
		for _, step := range [][2]int{{1, 0}, {254, 0}, {1, 1}, {1, 100}, {343, 256}, {0, 257}, {200, 790}, {0, 800}, {3, 800}} {
			logFill(t, s, step[0])
			records := logAll(t, s, LogQuery{Stream: StreamDecisions})
			for _, record := range records[len(records)-step[0]:] {
				hashes, err := tlog.StoredHashes(size, record.Data, reader)
				noError(t, err)
				stored, size = append(stored, hashes...), size+1
			}
			root, err := tlog.TreeHash(size, reader)
			noError(t, err)
			kept = append(kept, logCheckpoint(t, s))
			if got := kept[len(kept)-1].Trees[StreamDecisions]; got != (tlog.Tree{N: size, Hash: root}) {
				t.Fatalf("the checkpoint has %v, and tlog %d %v", got, size, root)
			}

			logPrune(t, s, StreamDecisions, logMinute(step[1]+1))
			left := logAll(t, s, LogQuery{Stream: StreamDecisions})
			if want := int(size) - step[1]; len(left) != want {
				t.Fatalf("%d records are left, want %d", len(left), want)
			}
			logIsIntact(t, s, kept...)
			for i := 0; i < len(left); i += 1 + len(left)/4 {
				proof := mustView(t, s, func(r *Reader) (*LogProof, error) { return r.ProveLog(StreamDecisions, left[i]) })
				noError(t, tlog.CheckRecord(proof.Hashes, size, root, int64(left[i].Seq-1), tlog.RecordHash(left[i].Data)))
			}
		}
	})
}

func TestLogQueriesAgreeWithAScan(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s, rng := opened(t, opts), rand.New(rand.NewPCG(1, 2))
		name := func() string { return logNames[min(rng.IntN(40), rng.IntN(3)+2*(rng.IntN(30)/29))] }
		var facts []logFact
		for len(facts) < 600 {
			var entries []LogEntry
			for range 1 + rng.IntN(40) {
				f := logFact{ID: uuid.NewString(), Time: logMinute(len(facts) - rng.IntN(20)/19*200), Actor: logActor{name()}, Target: name(), Denied: rng.IntN(30) == 0}
				if rng.IntN(10) == 0 {
					f.Principal, f.Related = name(), []string{name(), "other"}
				}
				facts, entries = append(facts, f), append(entries, f.entry(StreamGrants))
			}
			commit(t, s, func(tx *Tx) (err error) {
				for i := 0; i < len(entries) && err == nil; i++ {
					err = tx.AppendLog(entries[i])
				}
				return err
			})
		}
		found := 0
		for range 40 {
			f := facts[rng.IntN(len(facts))]
			q := LogQuery{Stream: StreamGrants, Descending: rng.IntN(2) == 0, Want: 30 * rng.IntN(10)}
			conditions := []func(){
				func() { q.Actor = f.Actor.ID }, func() { q.Target = f.Target }, func() { q.Node = name() }, func() { q.Principal = name() },
				func() { q.Denied = true }, func() { q.IDSuffix = f.ID[rng.IntN(35):] },
				func() { q.Since = f.Time.Add(time.Duration(rng.IntN(2))) }, func() { q.Until = f.Time.Add(time.Duration(rng.IntN(2))) },
			}
			for range 1 + rng.IntN(2) {
				conditions[rng.IntN(len(conditions))]()
			}
			var got, want []uint64
			for _, record := range logAll(t, s, q) {
				got = append(got, record.Seq)
			}
			for i, f := range facts {
				if f.meets(q) {
					want = append(want, uint64(i+1))
				}
			}
			if q.Descending {
				slices.Reverse(want)
			}
			if found += len(got); !slices.Equal(got, want) {
				t.Fatalf("%+v\ngot  %v\nwant %v", q, got, want)
			}
		}
		if found == 0 {
			t.Fatal("no query found anything")
		}
		logIsIntact(t, s)
	})
}

func (f logFact) meets(q LogQuery) bool {
	is := func(value, wanted string) bool { return wanted == "" || value == wanted }
	return is(f.Actor.ID, q.Actor) && is(f.Target, q.Target) && is(f.Principal, q.Principal) && strings.HasSuffix(f.ID, q.IDSuffix) &&
		(is(f.Target, q.Node) || slices.Contains(f.Related, q.Node)) && (f.Denied || !q.Denied) &&
		!f.Time.Before(q.Since) && (q.Until.IsZero() || f.Time.Before(q.Until))
}

func TestPruningStopsAtTheFirstRecordThatIsNotDue(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s, node := opened(t, opts), sampleNode(1)
		var ids []uuid.UUID
		// The clock steps back after the third.
		for _, minute := range []int{1, 2, 50, 3, 60} {
			id := uuid.New()
			ids = append(ids, id)
			noError(t, s.Update(t.Context(), func(tx *Tx) error {
				tx.Attach(node.ID, id, []byte(strings.Repeat("value", 100*minute)))
				return tx.AppendLog(logFact{ID: id.String(), Time: logMinute(minute), Target: node.ID.String(), AfterHash: "h"}.entry(StreamChanges))
			}))
		}
		if n, err := s.PruneLog(t.Context(), StreamChanges, logMinute(10), lastSeq, nil); n != 2 || err != nil || logSpan(t, s, StreamChanges).First != 1 {
			t.Fatalf("counting gave %d, %v, or removed records", n, err)
		}
		if n, err := s.PruneLog(t.Context(), StreamChanges, logMinute(10), 1, logPruneRecord); n != 1 || err != nil {
			t.Fatalf("a prune through record 1 removed %d: %v", n, err)
		}
		if n := logPrune(t, s, StreamChanges, logMinute(10)); n != 1 {
			t.Fatalf("the next removed %d", n)
		}
		for i, size := range []int{0, 0, 25000, 1500, 30000} {
			if got := mustView(t, s, func(r *Reader) ([]byte, error) { return r.Attachment(node.ID, ids[i]) }); len(got) != size {
				t.Errorf("attachment %d has %d bytes, want %d", i, len(got), size)
			}
		}
		// A prune of the records of earlier prunes says again where every stream starts.
		logFill(t, s, 5)
		logPrune(t, s, StreamDecisions, logMinute(3))
		logPrune(t, s, StreamChanges, logEpoch.AddDate(10, 0, 0))
		if span := logSpan(t, s, StreamChanges); span.First != span.Last {
			t.Fatalf("changes holds %v, want only the last prune's record", span)
		}
		logIsIntact(t, s)
	})
}

func TestTheLogVerifiesBesideWritersAndPrunes(t *testing.T) {
	eachBackend(t, func(t *testing.T, fresh func(*testing.T) Options) {
		s := opened(t, fresh(t))
		logFill(t, s, logBatch+100)
		done := make(chan struct{})
		var verifiers sync.WaitGroup
		verifiers.Go(func() {
			for more := true; more; {
				select {
				case <-done:
					more = false
				default:
				}
				reports, err := s.VerifyLog(t.Context(), nil)
				if i := slices.IndexFunc(reports, func(r LogReport) bool { return r.Problem != nil }); err != nil || i >= 0 {
					t.Errorf("%v %+v", err, reports[max(i, 0):])
					return
				}
			}
		})
		defer verifiers.Wait()
		defer close(done)
		for i := range 8 {
			logFill(t, s, 70)
			logPrune(t, s, StreamDecisions, logMinute(i*i*30))
		}
	})
}

func TestSmallCommitsEndUpInOneBlockATile(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	for range 2*backend.LogTile + 3 {
		commit(t, s, func(*Tx) error { return nil })
	}
	sizes := func(from uint64) (counts []int) {
		for _, b := range mustView(t, s, func(r *Reader) ([]backend.LogBlock, error) { return r.logBlocks(StreamChanges, from, lastSeq, 1<<20) }) {
			counts = append(counts, b.Count)
		}
		return counts
	}
	if got := sizes(1); !slices.Equal(got, []int{backend.LogTile, backend.LogTile, 1, 1, 1}) {
		t.Fatalf("blocks of %v records", got)
	}
	// Huge records stay out of the packed block, which bounds what a read opens.
	commit(t, s, func(tx *Tx) error {
		return tx.AppendLog(logFact{AfterHash: strings.Repeat("x", maxPackedSize)}.entry(StreamChanges))
	})
	for range backend.LogTile - 5 {
		commit(t, s, func(*Tx) error { return nil })
	}
	if got := sizes(2*backend.LogTile + 1); !slices.Equal(got, []int{1, 1, 1, 2, backend.LogTile - 5}) {
		t.Fatalf("blocks of %v records", got)
	}
	logIsIntact(t, s)
}

func TestTheLogRefusesWhatItCouldNotReadBack(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	for _, entry := range []LogEntry{{"other", []byte(`{"a":1}`)}, {StreamChanges, nil}, {StreamChanges, []byte("{}")}, {StreamChanges, []byte("{\"a\":1}\n{\"b\":2}")}} {
		if s.Update(t.Context(), func(tx *Tx) error { return tx.AppendLog(entry) }) == nil {
			t.Errorf("%s %q was taken", entry.Stream, entry.Record)
		}
	}
}
