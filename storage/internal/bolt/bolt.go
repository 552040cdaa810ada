// Package bolt is the embedded backend: one bbolt file.
//
// A node's commit touches a dozen trees, and bbolt rewrites a path of pages in
// each. So a commit only appends its writes to a journal bucket and to an
// overlay in memory, which readers lay over the trees. When the overlay has
// grown, one commit merges it into the trees in key order and empties the
// journal. Either way a commit is a single bbolt transaction.
//
// It imports bbolt, package backend and package fault.
package bolt

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// DB is a backend.Backend.
type DB struct {
	db         *bbolt.DB
	file       *os.File
	mergeAfter int

	current atomic.Pointer[snapshot]

	// writer is held from the start of a write until its snapshot is current.
	writer sync.Mutex
	wrote  bool
	closed bool
}

// snapshot is the overlay as one commit left it.
type snapshot struct {
	overlay *overlay
	commit  uint64
	// err says why the journal could not be read again after a failed commit.
	err error
}

// Traits implements backend.Backend.
func (*DB) Traits() backend.Traits { return backend.Traits{Name: "bbolt"} }

// Size implements backend.Backend.
func (d *DB) Size(context.Context) (int64, error) {
	info, err := d.file.Stat()
	if err != nil {
		return 0, fmt.Errorf("size of the store: %w", err)
	}
	return info.Size(), nil
}

// View implements backend.Backend.
func (d *DB) View(ctx context.Context, fn func(backend.Reader) error) error {
	for {
		if err := ctx.Err(); err != nil {
			return err
		}
		snap := d.current.Load()
		if snap.err != nil {
			return snap.err
		}
		btx, err := d.db.Begin(false)
		if err != nil {
			return unavailable(err)
		}
		if snap.overlay.fits(btx.ID()) {
			t := &tx{btx: btx, snapshot: *snap}
			return t.run(func() error { return fn(t) })
		}
		_ = btx.Rollback() // Fails only on a closed transaction.
		<-snap.overlay.replaced
	}
}

// Update implements backend.Backend.
func (d *DB) Update(ctx context.Context, fn func(backend.Writer) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	d.writer.Lock()
	defer d.writer.Unlock()
	return d.update(d.mergeAfter, fn)
}

func (d *DB) update(mergeAfter int, fn func(backend.Writer) error) error {
	if d.current.Load().err != nil {
		if err := d.reload(); err != nil {
			return err
		}
	}
	btx, err := d.db.Begin(true)
	if err != nil {
		return unavailable(err)
	}
	t := &tx{btx: btx, snapshot: *d.current.Load()}
	t.commit++
	defer t.undo()

	committing := false
	err = t.run(func() error {
		if err := fn(t); err != nil {
			return err
		}
		if t.refused != nil {
			return t.refused
		}
		merge := t.overlay.size > mergeAfter
		if !merge && len(t.written) == 0 {
			return nil
		}
		committing, t.inFile = true, true
		return d.commit(t, merge)
	})
	if err != nil && committing {
		// Only the file knows whether a commit that failed late took effect.
		_ = d.reload() // Its error stays in the snapshot.
	}
	return err
}

func (d *DB) commit(t *tx, merge bool) error {
	next, write := t.snapshot, t.appendJournal
	if merge {
		next, write = snapshot{overlay: newOverlay()}, t.merge
		t.overlay.mergedBy.Store(int64(t.btx.ID()))
	}
	if err := write(); err != nil {
		return unavailable(err)
	}
	if err := t.btx.Commit(); err != nil {
		return unavailable(err)
	}
	t.written, d.wrote = nil, true
	d.publish(&next)
	return nil
}

// reload builds a new overlay from the journal.
func (d *DB) reload() error {
	next := &snapshot{overlay: newOverlay()}
	if btx, err := d.db.Begin(false); err != nil {
		next.err = unavailable(err)
	} else {
		t := &tx{btx: btx, snapshot: *next, inFile: true}
		next.err = t.run(t.replayJournal)
	}
	d.publish(next)
	return next.err
}

func (d *DB) publish(next *snapshot) {
	if old := d.current.Swap(next); old != nil && old.overlay != next.overlay {
		old.overlay.mergedBy.Store(-1)
		close(old.overlay.replaced)
	}
}

// Close implements backend.Backend. A file that was not written to is left
// exactly as it was.
func (d *DB) Close() error {
	d.writer.Lock()
	defer d.writer.Unlock()
	if d.closed {
		return nil
	}
	d.closed = true
	var err error
	if d.wrote {
		// Storing the free list spares the next start a walk over every page.
		// If this commit fails, as on a full disk, the journal has it all.
		d.db.NoFreelistSync = false
		_ = d.update(-1, func(backend.Writer) error { return nil })
		if d.db.NoSync {
			err = d.db.Sync()
		}
	}
	return errors.Join(err, d.db.Close())
}
