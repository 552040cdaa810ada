package storage

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// UpdateNodes is Update for an fn that reads the given nodes. That changes no
// result. On PostgreSQL a whole group then fetches its headers in one round
// trip, which counts because the writers of all hosts wait meanwhile.
func (s *Store) UpdateNodes(ctx context.Context, nodes []uuid.UUID, fn func(*Tx) error) error {
	if s.member.db != nil {
		ctx = context.WithValue(ctx, expectedKey{}, &expected{nodes})
	}
	return s.Update(ctx, fn)
}

type expectedKey struct{}

// expected is the nodes that an update will read and nobody has fetched yet.
// Only the leader of a group touches it.
type expected struct{ nodes []uuid.UUID }

func (u *update) takeExpected(keys [][]byte) [][]byte {
	if e, ok := u.ctx.Value(expectedKey{}).(*expected); ok {
		for _, id := range e.nodes {
			keys = append(keys, idKey(id))
		}
		e.nodes = nil
	}
	return keys
}

// fetchExpected reads ahead for next and the updates behind it. The backend
// keeps what a write transaction has read.
func (s *Store) fetchExpected(w backend.Writer, next *update) error {
	if s.member.db == nil {
		return nil
	}
	keys := next.takeExpected(nil)
	if keys == nil {
		return nil
	}
	s.queue.mu.Lock()
	for _, u := range s.queue.waiting[:min(len(s.queue.waiting), maxGroupUpdates)] {
		keys = u.takeExpected(keys)
	}
	s.queue.mu.Unlock()
	_, err := w.GetMany(backend.Headers, keys)
	return err
}

// PrefetchTriples looks up, all at once, what FindEdge and PutEdge will ask
// about these edges' ends and relations. Like Prefetch, it changes no result.
func (tx *Tx) PrefetchTriples(edges []*Edge) error {
	if tx.s.member.db == nil {
		return nil
	}
	found := make(map[string][]uuid.UUID, len(edges))
	var terms []backend.Term
	for _, e := range edges {
		key := triple(e.From, e.To, e.Relation)
		if _, known := tx.triples[key]; !known {
			found[key], terms = nil, append(terms, tx.s.keyedTerm(termTriple, key))
		}
	}
	positions, err := tx.b.Match(backend.EdgeIndex, [][]backend.Term{terms}, backend.Range{})
	if err != nil {
		return err
	}
	ids := make([]uuid.UUID, len(positions))
	for i, position := range positions {
		copy(ids[i][:], position)
	}
	if err := tx.Prefetch(nil, ids); err != nil {
		return err
	}
	for _, id := range ids {
		e, err := tx.Edge(id)
		if errors.Is(err, ErrNotFound) {
			return nil // FindEdge tells damage from this Tx's own deletion.
		} else if err != nil {
			return err
		}
		key := triple(e.From, e.To, e.Relation)
		if others, wanted := found[key]; wanted {
			found[key] = append(others, id)
		}
	}
	for key, ids := range found {
		tx.setTriple(key, ids)
	}
	return nil
}
