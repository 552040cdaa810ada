package storage

import (
	"bytes"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Change is an object that was put or deleted. Do not change Value.
type Change struct {
	Key     string
	Value   []byte
	Deleted bool
}

type tableChange struct {
	table string
	Change
}

// Watch lets memory mirror an object table, for as long as the store is open.
//
// It calls fn at once with the whole table and reset set. After that it calls
// fn with the changes of each commit, in order, before their Updates return,
// and with the whole table again when another host has changed it. Calls never
// overlap. They hold up all writers, so fn must be quick, and must not call
// Update, PutState or Watch.
func (s *Store) Watch(table string, fn func(changes []Change, reset bool)) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	return s.backend.View(context.Background(), func(b backend.Reader) error {
		if _, err := s.catchUp(b); err != nil {
			return err
		}
		w := watcher{table, s.keyedTerm(termTable, table), fn}
		if err := s.reset(b, w); err != nil {
			return err
		}
		s.mirror.watchers = append(s.mirror.watchers, w)
		return nil
	})
}

// mirror is what this host has seen of the store.
type mirror struct {
	watchers  []watcher
	revisions revisions
	// The boot rows as they were when last parsed.
	revisionsRow, keyringRow []byte
}

type watcher struct {
	table string
	term  backend.Term
	fn    func([]Change, bool)
}

// revisions counts the commits that changed each object table.
type revisions map[backend.Term]uint64

// refresh tells this host of what others have committed.
func (s *Store) refresh(ctx context.Context) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	return s.backend.View(ctx, func(b backend.Reader) error {
		rows, err := s.catchUp(b)
		if err == nil {
			_, err = s.parseFormat(rows.format)
		}
		return err
	})
}

// catchUp brings the keyring and the watchers up to b. It also covers a commit
// of this host's own that reported failure, yet took effect.
func (s *Store) catchUp(b backend.Reader) (boot, error) {
	rows, err := readBoot(b)
	if err != nil {
		return rows, err
	}
	m := &s.mirror
	if !bytes.Equal(rows.keyring, m.keyringRow) {
		if err := s.reloadRing(rows.keyring); err != nil {
			return rows, err
		}
		m.keyringRow = bytes.Clone(rows.keyring)
	}
	if bytes.Equal(rows.revisions, m.revisionsRow) {
		return rows, nil
	}
	var stored revisions
	if rows.revisions != nil && json.Unmarshal(rows.revisions, &stored) != nil {
		return rows, damaged("the store's list of revisions", errMalformed)
	}
	for _, w := range m.watchers {
		if stored[w.term] != m.revisions[w.term] {
			if err := s.reset(b, w); err != nil {
				return rows, err
			}
		}
	}
	m.revisions, m.revisionsRow = stored, bytes.Clone(rows.revisions)
	return rows, nil
}

func (s *Store) reloadRing(stored []byte) error {
	if !s.Encrypted() {
		return errEncryptedStore
	}
	ring, err := s.ring.Load().Reload(stored)
	if err != nil {
		return s.opts.Key.refusal(err)
	}
	s.ring.Store(ring)
	signal(s.rotating)
	return nil
}

func (s *Store) reset(b backend.Reader, w watcher) error {
	r := Reader{s: s, b: b, ring: s.ring.Load()}
	all, err := r.objects(w.table)
	if err == nil {
		w.fn(all, true)
	}
	return err
}

func (tx *Tx) saveRevisions() error {
	g, seen := tx.group, tx.s.mirror.revisions
	if len(g.changes) == 0 {
		return nil
	}
	g.revisions = revisions{}
	maps.Copy(g.revisions, seen)
	for _, c := range g.changes {
		term := tx.s.keyedTerm(termTable, c.table)
		g.revisions[term] = seen[term] + 1
	}
	row, err := json.Marshal(g.revisions)
	tx.put(backend.Boot, bootRevisions, row)
	return err
}

// announce tells the watchers of a group that has committed.
func (s *Store) announce(g *group) {
	if g.revisions == nil {
		return
	}
	s.mirror.revisions = g.revisions
	for _, w := range s.mirror.watchers {
		var changes []Change
		for _, c := range g.changes {
			if c.table == w.table {
				changes = append(changes, c.Change)
			}
		}
		if len(changes) > 0 {
			w.fn(slices.Clip(changes), false)
		}
	}
}
