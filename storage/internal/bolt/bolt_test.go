package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/backend/conformance"
)

func TestConformance(t *testing.T) {
	for name, mergeAfter := range map[string]int{"merging every commit": 1, "merging often": 6000, "merging on close": 0} {
		t.Run(name, func(t *testing.T) {
			conformance.Run(t, func(t *testing.T) conformance.Opener {
				path := filepath.Join(t.TempDir(), "db")
				return func() (backend.Backend, error) { return Open(path, Options{MergeAfter: mergeAfter, NoSync: true}) }
			})
		})
	}
	t.Run("never closed cleanly", func(t *testing.T) {
		conformance.Run(t, func(t *testing.T) conformance.Opener {
			path := filepath.Join(t.TempDir(), "db")
			return func() (backend.Backend, error) {
				d, err := Open(path, Options{MergeAfter: 20000, NoSync: true})
				return crashing{d}, err
			}
		})
	})
}

// crashing leaves its journal for the next Open, as a killed process does.
type crashing struct{ *DB }

func (c crashing) Close() error { return c.db.Close() }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t *testing.T, path string, opts Options) *DB {
	t.Helper()
	d, err := Open(path, opts)
	must(t, err)
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func fill(t *testing.T, d *DB, from, to int) error {
	return d.Update(t.Context(), func(w backend.Writer) error {
		for i := from; i < to; i++ {
			row := backend.Write{Table: backend.Bodies, Key: fmt.Appendf(nil, "%08d", i), Value: bytes.Repeat([]byte("v"), 200)}
			if err := w.Apply([]backend.Write{row}); err != nil {
				return err
			}
		}
		return nil
	})
}

func count(t *testing.T, d *DB) (n int, err error) {
	err = d.View(t.Context(), func(r backend.Reader) error {
		return r.Scan(backend.Bodies, backend.Range{}, func(_, value []byte) bool {
			n += min(1, bytes.Count(value, []byte("v")))
			return true
		})
	})
	return n, err
}

func TestReadOnlySeesTheJournalAndChangesNothing(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	d := mustOpen(t, path, Options{})
	for i := range 10 {
		must(t, fill(t, d, i, i+1))
	}
	must(t, crashing{d}.Close())
	before, err := os.ReadFile(path)
	must(t, err)

	for _, opts := range []Options{{ReadOnly: true}, {}} {
		d = mustOpen(t, path, opts)
		if n, err := count(t, d); n != 10 || err != nil {
			t.Fatalf("%d rows, %v", n, err)
		}
		must(t, d.Close())
		if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
			t.Fatalf("opening with %+v changed the file", opts)
		}
	}
}

func TestATornCommitIsLostWholeAndNeverReturns(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	d := mustOpen(t, path, Options{})
	must(t, errors.Join(fill(t, d, 0, 1), fill(t, d, 1, 2), fill(t, d, 2, 3), fill(t, d, 3, 100)))
	// The last page of the last commit never reached the disk.
	_, err := d.file.WriteAt(make([]byte, d.journal.align), d.journal.offset+int64(d.journal.used-d.journal.align))
	must(t, errors.Join(err, crashing{d}.Close()))
	for want := 3; want < 9; want += 2 {
		d = mustOpen(t, path, Options{})
		if n, err := count(t, d); n != want || err != nil {
			t.Fatalf("%d rows, %v; want %d", n, err, want)
		}
		must(t, errors.Join(fill(t, d, 100+want, 101+want), fill(t, d, 101+want, 102+want), crashing{d}.Close()))
	}
}

func TestAfterAFailedWriteOnlyAMergeCommits(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	d := mustOpen(t, path, Options{})
	must(t, errors.Join(fill(t, d, 0, 1), fill(t, d, 1, 2), fill(t, d, 2, 3)))
	unwritable, err := os.Open(path)
	must(t, err)
	defer unwritable.Close()
	file, epoch := d.file, d.journal.epoch
	d.file = unwritable
	if err := fill(t, d, 3, 4); fault.KindOf(err) != fault.Unavailable {
		t.Fatalf("Update = %v", err)
	}
	d.file = file
	must(t, fill(t, d, 4, 5))
	if n, err := count(t, d); n != 4 || err != nil || d.journal.epoch == epoch {
		t.Fatalf("%d rows, %v; merged: %v", n, err, d.journal.epoch != epoch)
	}
}

func TestACommitThatDoesNotFitIsLostWhole(t *testing.T) {
	for _, mergeAfter := range []int{1, 1 << 30} {
		d := mustOpen(t, filepath.Join(t.TempDir(), "db"), Options{MergeAfter: mergeAfter, NoSync: true})
		must(t, errors.Join(fill(t, d, 0, 3), fill(t, d, 3, 6), fill(t, d, 6, 10)))
		d.db.MaxSize = 1
		if err := fill(t, d, 10, 1000); fault.KindOf(err) != fault.Unavailable {
			t.Fatalf("Update = %v", err)
		}
		if n, err := count(t, d); n != 10 || err != nil {
			t.Fatalf("after the failure: %d rows, %v", n, err)
		}
		d.db.MaxSize = 0
		must(t, fill(t, d, 1000, 1005))
		if n, err := count(t, d); n != 15 || err != nil {
			t.Fatalf("with room again: %d rows, %v", n, err)
		}
	}
}

func TestADamagedFileIsAnError(t *testing.T) {
	write := func(clean bool) []byte {
		path := filepath.Join(t.TempDir(), "db")
		d := mustOpen(t, path, Options{NoSync: true})
		must(t, errors.Join(fill(t, d, 0, 2000), fill(t, d, 2000, 2001), fill(t, d, 2001, 2002), fill(t, d, 2002, 2003)))
		if clean {
			must(t, d.Close())
		} else {
			must(t, crashing{d}.Close())
		}
		data, err := os.ReadFile(path)
		must(t, err)
		return data
	}
	overwrite := func(data []byte) []byte {
		for page := range slices.Chunk(data, os.Getpagesize()) {
			if bytes.Contains(page, []byte("00000777vvv")) {
				copy(page, bytes.Repeat([]byte{0xa5}, len(page)))
			}
		}
		return data
	}
	clean, crashed := write(true), write(false)
	for name, data := range map[string][]byte{
		"not bbolt":                        bytes.Repeat([]byte("text "), 9000),
		"truncated":                        clean[:100<<10],
		"truncated after a crash":          crashed[:100<<10],
		"pages overwritten":                overwrite(bytes.Clone(clean)),
		"pages overwritten after a crash":  overwrite(bytes.Clone(crashed)),
		"a byte of the journal is altered": bytes.Replace(crashed, []byte("00002001"), []byte("00002009"), 1),
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "db")
			must(t, os.WriteFile(path, data, 0o600))
			d, err := Open(path, Options{})
			if err == nil {
				_, err = count(t, d)
				must(t, d.Close())
			}
			if fault.KindOf(err) != fault.DataLoss {
				t.Fatalf("got %v, want data loss", err)
			}
		})
	}
}

func TestAPanicOfTheCallersOwnPasses(t *testing.T) {
	d := mustOpen(t, filepath.Join(t.TempDir(), "db"), Options{NoSync: true})
	defer func() {
		if recover() != "own" {
			t.Error("the panic was swallowed")
		}
		must(t, fill(t, d, 0, 1))
	}()
	_ = d.Update(t.Context(), func(backend.Writer) error { panic("own") })
}

func TestAKeyThatCouldNeverBeMergedIsRefused(t *testing.T) {
	d := mustOpen(t, filepath.Join(t.TempDir(), "db"), Options{NoSync: true})
	for _, key := range [][]byte{nil, make([]byte, 40000)} {
		err := d.Update(t.Context(), func(w backend.Writer) error {
			_ = w.Apply([]backend.Write{{Table: backend.Meta, Key: key, Value: []byte("v")}})
			return nil
		})
		if err == nil {
			t.Errorf("a key of %d bytes was committed", len(key))
		}
	}
}

func TestASecondProcessIsRefused(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "db")
	mustOpen(t, path, Options{})
	if _, err := Open(path, Options{}); !errors.Is(err, ErrLocked) {
		t.Fatalf("Open = %v", err)
	}
}
