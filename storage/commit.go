package storage

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// A group stops taking updates at either bound, which limits its memory and
// how long its first member waits.
const (
	maxGroupUpdates = 1024
	maxGroupBytes   = 4 << 20
)

// group is the updates that share one commit.
type group struct {
	w       backend.Writer
	members []*update
	format  int
	ring    *keyring.Ring
	// seals is the stored count for ring's current key, and sealed is what
	// this group adds to it.
	seals, sealed uint64

	wrote   bool
	bytes   int
	counted Counts
	changes []tableChange
	log     []logEntry
	// revisions is nil unless objects changed.
	revisions revisions
}

var (
	errNothingToCommit = errors.New("nothing to commit")
	errAbandoned       = errors.New("storage: a commit was cut short")
)

// lead commits first and the updates behind it.
func (s *Store) lead(first *update) {
	g := &group{members: []*update{first}}
	err := errAbandoned
	s.turn.Lock()
	s.group = g
	// Deferred, so that nobody waits for ever if this goroutine panics or exits.
	defer func() {
		s.group = nil
		s.turn.Unlock()
		for _, u := range g.members {
			if err != nil {
				// An update's own error may rest on a neighbour's lost write.
				u.err = err
			}
			u.wake <- struct{}{}
		}
		s.queue.handOver()
	}()

	// The others must not fail because the leader's caller hangs up.
	ctx := context.WithoutCancel(first.ctx)
	err = s.backend.Update(ctx, func(w backend.Writer) error { return s.fill(ctx, g, w) })
	switch {
	case err == nil:
		s.committed(g)
	case errors.Is(err, errNothingToCommit):
		err = nil
	default:
		s.unsaved += g.sealed
		s.failed(err)
		// Those who waited through a failure to begin would each wait as long again.
		if g.w == nil {
			for u := s.queue.take(); u != nil; u = s.queue.take() {
				g.members = append(g.members, u)
			}
		}
	}
}

func (s *Store) fill(ctx context.Context, g *group, w backend.Writer) error {
	g.w = w
	rows, err := s.catchUp(w)
	if err != nil {
		return err
	}
	if g.format, err = s.parseFormat(rows.format); err != nil {
		return err
	}
	g.ring, g.seals = s.ring.Load(), parseSeals(rows.seals)+s.unsaved

	for u := g.members[0]; ; g.members = append(g.members, u) {
		if err := s.fetchExpected(w, u); err != nil {
			return err
		}
		if tx := s.newTx(g); u.run(tx) {
			if err := g.apply(tx); err != nil {
				return err
			}
		}
		if len(g.members) >= maxGroupUpdates || g.bytes >= maxGroupBytes {
			break
		}
		if u = s.queue.take(); u == nil {
			break
		}
	}
	if !g.wrote {
		return errNothingToCommit
	}
	return s.finish(ctx, g)
}

func (s *Store) newTx(g *group) *Tx {
	tx := &Tx{Reader: Reader{s: s, b: g.w, ring: g.ring}, w: g.w, group: g, rows: map[string]row{}}
	tx.writes = make([]backend.Write, 0, 12) // A node with a few tags.
	tx.tx = tx
	return tx
}

// run reports whether u succeeded. A panic is kept for u's own goroutine.
func (u *update) run(tx *Tx) bool {
	defer func() {
		if p := recover(); p != nil {
			if _, isFault := p.(interface{ Addr() uintptr }); isFault {
				panic(p) // The backend's file is damaged; it says so.
			}
			u.panicked = fmt.Sprintf("%v\n\n%s", p, debug.Stack())
		}
	}()
	if u.err = u.ctx.Err(); u.err == nil {
		u.err = u.fn(tx)
	}
	return u.err == nil
}

// apply seals a Tx's writes and hands them to the backend.
func (g *group) apply(tx *Tx) error {
	if tx.newRing != nil {
		if tx.newRing.Current() != g.ring.Current() {
			g.seals, g.sealed = 0, 0
		}
		g.ring = tx.newRing
	}
	for i := range tx.writes {
		w := &tx.writes[i]
		if !w.Delete {
			w.Value = tx.sealRow(w.Table, w.Key, w.Value)
		}
		g.bytes += len(w.Key) + len(w.Value)
	}
	g.counted.add(tx.counted)
	g.changes = append(g.changes, tx.changes...)
	g.log = append(g.log, tx.log...)
	g.wrote = g.wrote || !tx.idle
	if len(tx.writes) == 0 {
		return nil
	}
	return g.w.Apply(tx.writes)
}

// finish writes what the whole group shares.
func (s *Store) finish(ctx context.Context, g *group) error {
	tx := s.newTx(g)
	if len(g.log) > 0 {
		if err := s.commitLog(ctx, tx, g.log); err != nil {
			return err
		}
	}
	if err := tx.saveCounts(); err != nil {
		return err
	}
	if err := tx.saveRevisions(); err != nil {
		return err
	}
	tx.saveSeals()
	return g.apply(tx)
}

func (s *Store) committed(g *group) {
	s.commits.Add(1)
	s.updates.Add(uint64(len(g.members)))
	s.unsaved = 0
	s.recovered()
	if g.ring != nil && (s.ring.Swap(g.ring) != g.ring || g.seals+g.sealed >= s.opts.sealLimit) {
		signal(s.rotating)
	}
	s.announce(g)
}

// signal wakes a background job, now or when it next waits.
func signal(job chan<- struct{}) {
	select {
	case job <- struct{}{}:
	default:
	}
}
