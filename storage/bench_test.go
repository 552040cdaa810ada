package storage

import (
	"fmt"
	"path/filepath"
	"runtime/metrics"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.etcd.io/bbolt"
)

var benchBody = strings.Repeat("text ", 60)

func benchCreate(tx *Tx, id uuid.UUID, n int) error {
	now := time.Now()
	node := Node{Header: Header{
		ID: id, Kind: "fact", Tags: []string{fmt.Sprint("tag", n%97)}, Importance: 0.5, Namespace: fmt.Sprint("ns", n%58),
		Collection: "l3_central_graph", Owner: "kai", Version: 1, CreatedAt: now, UpdatedAt: now,
	}, Title: "a title", Body: benchBody}
	if err := tx.PutNode(&node); err != nil {
		return err
	}
	return tx.AppendLog(sampleEntry("node.created"))
}

func benchStores(b *testing.B, run func(*testing.B, *Store)) {
	b.Run("plain", func(b *testing.B) { run(b, opened(b, Options{Dir: b.TempDir()})) })
	b.Run("encrypted", func(b *testing.B) { run(b, opened(b, withNewKey(b, Options{Dir: b.TempDir()}))) })
}

func benchBare(b *testing.B) *bbolt.DB {
	db, err := bbolt.Open(filepath.Join(b.TempDir(), "bare"), 0o600, nil)
	noError(b, err)
	b.Cleanup(func() { noError(b, db.Close()) })
	return db
}

func benchPut(id uuid.UUID) func(*bbolt.Tx) error {
	return func(tx *bbolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists([]byte("nodes"))
		if err != nil {
			return err
		}
		return bucket.Put(id[:], []byte(benchBody))
	}
}

// BenchmarkManyWriters sets durable creates, each with its indexes and its
// record, beside bare puts through bbolt's Batch.
func BenchmarkManyWriters(b *testing.B) {
	together := func(b *testing.B, one func(id uuid.UUID, n int) error) {
		var next atomic.Int64
		var all sync.WaitGroup
		b.ResetTimer()
		for range 64 {
			all.Go(func() {
				for n := int(next.Add(1)); n <= b.N; n = int(next.Add(1)) {
					if err := one(uuid.Must(uuid.NewV7()), n); err != nil {
						b.Error(err)
					}
				}
			})
		}
		all.Wait()
	}
	b.Run("bare", func(b *testing.B) {
		db := benchBare(b)
		together(b, func(id uuid.UUID, _ int) error { return db.Batch(benchPut(id)) })
	})
	benchStores(b, func(b *testing.B, s *Store) {
		together(b, func(id uuid.UUID, n int) error {
			return s.Update(b.Context(), func(tx *Tx) error { return benchCreate(tx, id, n) })
		})
	})
}

// BenchmarkLoneCreate takes turns with one bare Update, so that a disk whose
// speed drifts treats both alike.
func BenchmarkLoneCreate(b *testing.B) {
	benchStores(b, func(b *testing.B, s *Store) {
		db := benchBare(b)
		var bare, ours time.Duration
		for n := 0; b.Loop(); n++ {
			id, start := uuid.Must(uuid.NewV7()), time.Now()
			noError(b, db.Update(benchPut(id)))
			between := time.Now()
			noError(b, s.Update(b.Context(), func(tx *Tx) error { return benchCreate(tx, id, n) }))
			bare, ours = bare+between.Sub(start), ours+time.Since(between)
		}
		b.ReportMetric(float64(ours)/float64(bare), "x-bare")
	})
}

// benchLoad stores nodes with random ids, and returns the most heap it saw.
func benchLoad(b *testing.B, s *Store, nodes int) (peak uint64) {
	const batch = 1000
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	for from := 0; from < nodes; from += batch {
		noError(b, s.Update(b.Context(), func(tx *Tx) (err error) {
			for n := from; n < from+batch && err == nil; n++ {
				err = benchCreate(tx, uuid.New(), n)
			}
			return err
		}))
		metrics.Read(heap)
		peak = max(peak, heap[0].Value.Uint64())
	}
	return peak
}

// BenchmarkSize loads stores of two sizes, and reads a page of each.
func BenchmarkSize(b *testing.B) {
	many := make([]string, 30)
	for i := range many {
		many[i] = fmt.Sprint("ns", i)
	}
	for _, nodes := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint("nodes=", nodes), func(b *testing.B) {
			benchStores(b, func(b *testing.B, s *Store) {
				start := time.Now()
				peak := benchLoad(b, s, nodes)
				took := time.Since(start)
				size, err := s.Size(b.Context())
				noError(b, err)
				for name, q := range map[string]NodeQuery{
					"all": {}, "namespaces": {Namespaces: many}, "filters": {Kind: "fact", Tags: []string{"tag5"}, Namespaces: many, Descending: true},
				} {
					b.Run(name, func(b *testing.B) {
						q.Limit = 100
						for b.Loop() {
							mustView(b, s, func(r *Reader) ([]Node, error) {
								page, err := r.Headers(q)
								noError(b, err)
								return r.Nodes(page)
							})
						}
						b.ReportMetric(float64(took.Nanoseconds())/float64(nodes), "load-ns/node")
						b.ReportMetric(float64(peak>>20), "load-heap-MiB")
						b.ReportMetric(float64(size)/float64(nodes), "disk-B/node")
					})
				}
			})
		})
	}
}
