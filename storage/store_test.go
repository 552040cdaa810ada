package storage

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// eachSetup runs a test on both backends, with encryption off and on.
func eachSetup(t *testing.T, test func(*testing.T, Options)) {
	eachBackend(t, func(t *testing.T, fresh func(*testing.T) Options) {
		t.Run("plain", func(t *testing.T) { test(t, fresh(t)) })
		t.Run("encrypted", func(t *testing.T) { test(t, withNewKey(t, fresh(t))) })
	})
}

func eachBackend(t *testing.T, test func(t *testing.T, fresh func(*testing.T) Options)) {
	t.Run("bbolt", func(t *testing.T) {
		test(t, func(t *testing.T) Options { return Options{Dir: t.TempDir()} })
	})
	t.Run("postgres", func(t *testing.T) {
		test(t, func(t *testing.T) Options { return Options{Dir: t.TempDir(), URL: pgtest.URL(t)} })
	})
}

func withNewKey(t testing.TB, opts Options) Options {
	t.Helper()
	key, err := ParseKey(GenerateKey())
	noError(t, err)
	opts.Encryption, opts.Key = true, key
	return opts
}

func noError(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func opened(t testing.TB, opts Options) *Store {
	t.Helper()
	s, err := Open(t.Context(), opts)
	noError(t, err)
	t.Cleanup(func() { noError(t, s.Close()) })
	return s
}

var sampleTime = time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC)

func sampleEntry(operation string) LogEntry {
	return LogEntry{Stream: StreamChanges, Record: fmt.Appendf(nil,
		`{"id":%q,"time":"2026-01-02T03:04:05Z","actor":{"id":"kai"},"operation":%q,"target":"t","outcome":{"status":"success"}}`,
		uuid.NewString(), operation)}
}

// logged adds the record that every Update needs.
func logged(fn func(*Tx) error) func(*Tx) error {
	return func(tx *Tx) error {
		if err := fn(tx); err != nil {
			return err
		}
		return tx.AppendLog(sampleEntry("test.changed"))
	}
}

func commit(t testing.TB, s *Store, fn func(*Tx) error) {
	t.Helper()
	noError(t, s.Update(t.Context(), logged(fn)))
}

func viewed[T any](s *Store, fn func(*Reader) (T, error)) (got T, err error) {
	err = s.View(context.Background(), func(r *Reader) error {
		got, err = fn(r)
		return err
	})
	return got, err
}

func mustView[T any](t testing.TB, s *Store, fn func(*Reader) (T, error)) T {
	t.Helper()
	got, err := viewed(s, fn)
	noError(t, err)
	return got
}

func sampleNode(n int) *Node {
	return &Node{
		Header: Header{
			ID: uuid.UUID{0: 1, 14: byte(n >> 8), 15: byte(n)}, Kind: "fact", Tags: []string{"a", "b"}, Importance: 0.5,
			Namespace: "team", Collection: "graph", Owner: "kai", Version: 1, CreatedAt: sampleTime, UpdatedAt: sampleTime,
		},
		Title: fmt.Sprint("title ", n), Body: fmt.Sprint("body ", n), Metadata: map[string]string{"k": "v"},
	}
}

func putSamples(t testing.TB, s *Store, from, to int) {
	t.Helper()
	commit(t, s, func(tx *Tx) (err error) {
		for n := from; n < to && err == nil; n++ {
			err = tx.PutNode(sampleNode(n))
		}
		return err
	})
}

func allNodes(r *Reader) ([]Node, error) {
	headers, err := r.Headers(NodeQuery{})
	if err != nil {
		return nil, err
	}
	return r.Nodes(headers)
}

func logRecords(t testing.TB, s *Store) []LogRecord {
	t.Helper()
	return mustView(t, s, func(r *Reader) (all []LogRecord, err error) {
		for {
			more, err := r.dumpLog(StreamChanges, uint64(len(all))+1, 1000)
			if len(more) == 0 || err != nil {
				return all, err
			}
			for _, record := range more {
				record.Data = append([]byte(nil), record.Data...)
				all = append(all, record)
			}
		}
	})
}

// behindItsBack changes rows as someone with the disk would.
func behindItsBack(t testing.TB, s *Store, fn func(backend.Writer) []backend.Write) {
	t.Helper()
	noError(t, s.backend.Update(t.Context(), func(w backend.Writer) error { return w.Apply(fn(w)) }))
}

func storeBytes(t testing.TB, opts Options) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(opts.Dir, storeFile))
	noError(t, err)
	return data
}
