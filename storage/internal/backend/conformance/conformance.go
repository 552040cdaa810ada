// Package conformance is the one test suite that every backend passes. It
// imports package backend and the standard library only.
package conformance

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"sync"
	"testing"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Opener opens one database, again and again. The suite closes what it returns.
type Opener func() (backend.Backend, error)

// Run tests a backend. Each call of fresh gives an empty database.
func Run(t *testing.T, fresh func(*testing.T) Opener) {
	for name, test := range map[string]func(*database){
		"tables are apart":               tablesAreApart,
		"a failed update leaves nothing": failedUpdateLeavesNothing,
		"a snapshot stands still":        snapshotStandsStill,
		"writers take turns":             writersTakeTurns,
		"long scans":                     longScans,
		"large values":                   largeValues,
		"an ended context":               endedContext,
		"tables agree with a model":      tablesAgreeWithModel,
		"indexes agree with a model":     indexesAgreeWithModel,
		"the log agrees with a model":    logAgreesWithModel,
	} {
		t.Run(name, func(t *testing.T) {
			d := &database{T: t, open: fresh(t)}
			d.reopen()
			defer func() { d.must(d.Close()) }()
			test(d)
		})
	}
}

type database struct {
	*testing.T
	backend.Backend
	open Opener
}

func (d *database) must(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}

func (d *database) reopen() {
	d.Helper()
	if d.Backend != nil {
		d.must(d.Close())
	}
	b, err := d.open()
	d.must(err)
	d.Backend = b
}

func (d *database) apply(writes ...backend.Write) {
	d.Helper()
	d.must(d.Update(d.Context(), func(w backend.Writer) error { return w.Apply(writes) }))
}

func (d *database) view(fn func(backend.Reader)) {
	d.Helper()
	d.must(d.View(d.Context(), func(r backend.Reader) error { fn(r); return nil }))
}

func (d *database) expect(r backend.Reader, table backend.Table, key string, want []byte) {
	d.Helper()
	got, err := r.Get(table, []byte(key))
	d.must(err)
	if !bytes.Equal(got, want) || (got == nil) != (want == nil) {
		d.Fatalf("%s[%q] = %.40q, want %.40q", table, key, got, want)
	}
}

func put(table backend.Table, key, value string) backend.Write {
	return backend.Write{Table: table, Key: []byte(key), Value: []byte(value)}
}

// id is a key that every table takes.
const id = "0123456789abcdef"

func tablesAreApart(d *database) {
	for _, table := range backend.Tables() {
		if !table.Index() {
			d.apply(put(table, id, table.String()))
		}
	}
	d.reopen()
	d.view(func(r backend.Reader) {
		for _, table := range backend.Tables() {
			if !table.Index() {
				d.expect(r, table, id, []byte(table.String()))
			}
		}
	})
	if size, err := d.Size(d.Context()); err != nil || size <= 0 {
		d.Fatalf("Size = %d, %v", size, err)
	}
}

func failedUpdateLeavesNothing(d *database) {
	d.apply(put(backend.Meta, "kept", "old"), put(backend.Meta, "spared", "old"))
	own := errors.New("own")
	err := d.Update(d.Context(), func(w backend.Writer) error {
		d.must(w.Apply([]backend.Write{
			put(backend.Meta, "kept", "new"), put(backend.Meta, "added", "new"),
			{Table: backend.Meta, Key: []byte("spared"), Delete: true},
		}))
		d.expect(w, backend.Meta, "kept", []byte("new"))
		d.expect(w, backend.Meta, "spared", nil)
		return own
	})
	if !errors.Is(err, own) {
		d.Fatalf("Update = %v, want fn's error", err)
	}
	d.apply(put(backend.Meta, "later", "new"))
	for range 2 {
		d.view(func(r backend.Reader) {
			d.expect(r, backend.Meta, "kept", []byte("old"))
			d.expect(r, backend.Meta, "spared", []byte("old"))
			d.expect(r, backend.Meta, "added", nil)
		})
		d.reopen()
	}
}

func snapshotStandsStill(d *database) {
	d.apply(put(backend.Meta, "a", "old"), put(backend.Meta, "b", "old"))
	d.view(func(r backend.Reader) {
		d.expect(r, backend.Meta, "a", []byte("old"))
		for range 20 {
			d.apply(put(backend.Meta, "b", "new"), put(backend.Meta, "c", "new"))
		}
		d.expect(r, backend.Meta, "b", []byte("old"))
		if got := d.scan(r, backend.Meta, backend.Range{}); len(got) != 2 {
			d.Fatalf("the snapshot holds %q", got)
		}
	})
}

// Each writer adds one to two counters, which no reader may see differ.
func writersTakeTurns(d *database) {
	const writers, rounds = 4, 25
	keys := [][]byte{[]byte("left"), []byte("right")}
	read := func(r backend.Reader) (uint64, error) {
		left, err := r.Get(backend.Meta, keys[0])
		if err != nil {
			return 0, err
		}
		right, err := r.Get(backend.Meta, keys[1])
		if err == nil && !bytes.Equal(left, right) {
			err = errors.New("saw half of a commit")
		}
		n, _ := binary.Uvarint(left)
		return n, err
	}
	var all sync.WaitGroup
	for range writers {
		all.Go(func() {
			for range rounds {
				var wrote uint64
				err := d.Update(d.Context(), func(w backend.Writer) error {
					n, err := read(w)
					wrote = n + 1
					value := string(binary.AppendUvarint(nil, wrote))
					return errors.Join(err, w.Apply([]backend.Write{put(backend.Meta, "left", value), put(backend.Meta, "right", value)}))
				})
				err = errors.Join(err, d.View(d.Context(), func(r backend.Reader) error {
					n, err := read(r)
					if n < wrote {
						d.Errorf("read %d after %d was committed", n, wrote)
					}
					return err
				}))
				if err != nil {
					d.Error(err)
				}
			}
		})
	}
	all.Wait()
	d.view(func(r backend.Reader) { d.expect(r, backend.Meta, "left", binary.AppendUvarint(nil, writers*rounds)) })
}

// A scan may be read in batches, and its callback may read too.
func longScans(d *database) {
	const n = 2500
	writes := make([]backend.Write, n)
	for i := range writes {
		key := binary.BigEndian.AppendUint32([]byte(id[:12]), uint32(i))
		writes[i] = backend.Write{Table: backend.Headers, Key: key, Value: key}
	}
	d.apply(writes...)
	d.view(func(r backend.Reader) {
		for _, descending := range []bool{false, true} {
			seen := 0
			d.must(r.Scan(backend.Headers, backend.Range{Descending: descending}, func(key, _ []byte) bool {
				want := writes[seen].Key
				if descending {
					want = writes[n-1-seen].Key
				}
				if !bytes.Equal(key, want) {
					d.Fatalf("row %d is %x, want %x", seen, key, want)
				}
				if seen++; seen%500 == 0 {
					d.expect(r, backend.Headers, string(key), key)
				}
				return seen < n-7
			}))
			if seen != n-7 {
				d.Fatalf("visited %d rows, want %d", seen, n-7)
			}
		}
	})
}

func largeValues(d *database) {
	value := bytes.Repeat([]byte("\x00\xffcortex"), 1<<17)
	d.apply(backend.Write{Table: backend.Bodies, Key: []byte(id), Value: value})
	for range 2 {
		d.view(func(r backend.Reader) { d.expect(r, backend.Bodies, id, value) })
		d.reopen()
	}
}

func endedContext(d *database) {
	ctx, cancel := context.WithCancel(d.Context())
	cancel()
	if d.Update(ctx, func(w backend.Writer) error { return w.Apply([]backend.Write{put(backend.Meta, "a", "b")}) }) == nil {
		d.Error("Update succeeded")
	}
	d.view(func(r backend.Reader) { d.expect(r, backend.Meta, "a", nil) })
}
