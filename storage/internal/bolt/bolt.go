// Package bolt is the embedded backend: one bbolt file.
//
// A node's commit touches a dozen trees, and bbolt rewrites a path of pages in
// each. So a commit only appends its writes to a journal inside the file and to
// an overlay in memory, which readers lay over the trees. When either is full,
// one bbolt transaction merges the overlay into the trees in key order and
// empties the journal.
//
// It imports bbolt, package backend and package fault.
package bolt

import (
	"cmp"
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
	writer  sync.Mutex
	journal journal
	buf     []byte
	pace    pace
	// mustMerge is set after opening and after a failure, when it is not known
	// how much of the last commit is on the disk. Only a merge builds on none of it.
	mustMerge bool
	closed    bool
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
		if err := d.reload(true); err != nil {
			return err
		}
	}
	btx, err := d.db.Begin(false)
	if err != nil {
		return unavailable(err)
	}
	t := &tx{btx: btx, snapshot: *d.current.Load()}
	t.commit++
	before := t.overlay.size
	defer t.undo()
	if err := cmp.Or(t.run(func() error { return fn(t) }), t.refused); err != nil {
		return err
	}
	switch {
	case len(t.written) == 0 && mergeAfter >= 0:
		return nil
	case d.mustMerge || t.overlay.size > mergeAfter || d.pace.due(t.overlay.size, t.overlay.size-before):
		return d.merge(t, d.journal.size)
	}
	d.buf = d.journal.encode(d.buf, t.written)
	if d.journal.used+len(d.buf) > d.journal.size {
		return d.merge(t, min(max(2*d.journal.size, 4*len(d.buf), minJournal), maxJournal))
	}
	return d.append(t)
}

// append commits d.buf, which holds t's writes, to the journal.
func (d *DB) append(t *tx) error {
	_, err := d.file.WriteAt(d.buf, d.journal.offset+int64(d.journal.used))
	if err == nil && !d.db.NoSync {
		err = d.db.Sync()
	}
	if err != nil {
		d.mustMerge = true
		return unavailable(err)
	}
	d.journal.used += len(d.buf)
	t.written = nil
	d.publish(&snapshot{overlay: t.overlay, commit: t.commit})
	return nil
}

// reload starts a new overlay: an empty one, or else with what the journal has.
func (d *DB) reload(replay bool) error {
	next := &snapshot{overlay: newOverlay()}
	if btx, err := d.db.Begin(false); err != nil {
		next.err = unavailable(err)
	} else {
		t := &tx{btx: btx, inFile: true}
		next.err = t.run(func() error {
			if d.journal = findJournal(btx); !replay {
				return nil
			}
			return d.journal.replay(d.file, next.overlay)
		})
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
	if !d.mustMerge && d.journal.used > 0 {
		// If this fails, as on a full disk, the journal has it all.
		_ = d.update(-1, func(backend.Writer) error { return nil })
	}
	var err error
	if d.db.NoSync {
		err = d.db.Sync()
	}
	return errors.Join(err, d.db.Close())
}
