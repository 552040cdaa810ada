package main

import (
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/cortex-host/cortex/internal/pgtest"
)

// BenchmarkReadLatency reads in turn from a host with no gate and from one that
// asks both policies and logs their decision.
func BenchmarkReadLatency(b *testing.B) {
	const calls = 10_000
	hosts := map[string]func(int) error{"open": reading(b, setUp{open: true}.start(b)), "gated": reading(b, setUp{}.start(b))}
	took := map[string][]time.Duration{}
	// Turns are long, so that each host's background work falls on its own calls.
	for turn := range 10 {
		for name, read := range hosts {
			for i := range calls / 10 {
				start := time.Now()
				must(b, read(turn*calls+i))
				took[name] = append(took[name], time.Since(start))
			}
		}
	}
	for name, all := range took {
		slices.Sort(all)
		for _, p := range []int{50, 95, 99} {
			b.ReportMetric(float64(all[calls*p/100]), fmt.Sprintf("%s-p%d-ns", name, p))
		}
	}
}

// BenchmarkCreate sets whole creates over gRPC against bare puts of the same
// node under rising keys, which is bbolt's best case.
func BenchmarkCreate(b *testing.B) {
	for _, writers := range []int{callers, 1} {
		b.Run(fmt.Sprint(writers), func(b *testing.B) {
			db, err := bbolt.Open(filepath.Join(b.TempDir(), "bare.db"), 0o600, nil)
			must(b, err)
			defer db.Close()
			value, err := proto.Marshal(note(0))
			must(b, err)
			commit := db.Batch
			if writers == 1 {
				commit = db.Update
			}
			put := func(i int) error {
				return commit(func(tx *bbolt.Tx) error {
					bucket, err := tx.CreateBucketIfNotExists([]byte("nodes"))
					if err != nil {
						return err
					}
					return bucket.Put(binary.BigEndian.AppendUint64(nil, uint64(i)), value)
				})
			}
			compare(b, writers, map[string]func(int) error{"cortex": creating(b, setUp{encrypted: true}.start(b)), "bbolt": put})
		})
	}
}

func BenchmarkEncryption(b *testing.B) {
	on, off := setUp{encrypted: true}.start(b), setUp{}.start(b)
	compare(b, callers, map[string]func(int) error{"reads-on": reading(b, on), "reads-off": reading(b, off)})
	compare(b, callers, map[string]func(int) error{"writes-on": creating(b, on), "writes-off": creating(b, off)})
}

// BenchmarkBackend shares the cores with the database too, which syncs as bbolt
// does. Each spell is long, since a queue of decisions hides a slow log for a while.
func BenchmarkBackend(b *testing.B) {
	url := pgtest.Start(b).URL(b)
	for name, s := range map[string]setUp{"postgres": {databaseURL: url}, "bbolt": {}} {
		h := s.start(b)
		run := func(what string, workers int, call func(int) error) {
			b.ReportMetric(new(load).drive(b, workers, length(8*time.Second, 400*time.Millisecond), call).rate(), what+"-"+name+"/s")
		}
		run("lone-creates", 1, creating(b, h))
		run("creates", callers, creating(b, h))
		run("reads", callers, reading(b, h))
		run("checks", callers, checking(b, h.GRPCAddr(), matrixWorkload(), true))
		h.Stop()
	}
}
