package storage

import (
	"context"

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
