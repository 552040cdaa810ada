package postgres

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Stage is an empty store that takes the place of the database's on Commit.
// All that it does is one transaction, so until then, and after any crash, the
// old store is whole. Unlike a second schema, this keeps the grants and views
// that an administrator has added.
type Stage struct {
	b *Backend

	mu sync.Mutex
	t  *tx // nil once closed
}

var errStageClosed = errors.New("the staged store is closed")

// Stage begins to replace the store. The backend must be Exclusive, and is of
// no use but to be closed afterwards.
func (b *Backend) Stage(ctx context.Context) (*Stage, error) {
	if !b.opts.Exclusive || b.opts.ReadOnly {
		return nil, errors.New("replacing a store needs exclusive use of it")
	}
	t, err := acquire(ctx, b.writer)
	if err != nil {
		return nil, err
	}
	t.batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
	t.batch.Queue("SET LOCAL idle_in_transaction_session_timeout = 0")
	t.batch.Queue("SET LOCAL statement_timeout = 0")
	t.batch.Queue("TRUNCATE cortex.write_lock, cortex.writers, cortex.hosts, " + allTables())
	t.batch.Queue("UPDATE cortex.store SET epoch = gen_random_uuid()")
	if err := t.send(); err != nil {
		t.end()
		return nil, err
	}
	t.timeout = bulkTimeout
	return &Stage{b: b, t: t}, nil
}

func allTables() string {
	names := []string{"cortex.audit"}
	for _, table := range backend.Tables() {
		names = append(names, tableName(table))
	}
	return strings.Join(names, ", ")
}

func (s *Stage) use(ctx context.Context, fn func(*tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.t == nil {
		return errStageClosed
	}
	s.t.ctx, s.t.rows = ctx, newRowCache(&habits{}, nil)
	return fn(s.t)
}

// View implements backend.Backend.
func (s *Stage) View(ctx context.Context, fn func(backend.Reader) error) error {
	return s.use(ctx, func(t *tx) error { return fn(t) })
}

// Update implements backend.Backend, except that a failure after a write
// spoils the whole Stage.
func (s *Stage) Update(ctx context.Context, fn func(backend.Writer) error) error {
	return s.use(ctx, func(t *tx) error {
		if err := fn(t); err != nil {
			if t.rows.wrote {
				t.err = err
			}
			return err
		}
		t.queueWrites()
		return t.send()
	})
}

// Commit makes the staged store the database's.
func (s *Stage) Commit(ctx context.Context) error {
	return s.use(ctx, func(t *tx) error {
		// Audit queries choose their index by these statistics.
		t.batch.Queue("ANALYZE " + allTables())
		if err := t.send(); err != nil {
			return err
		}
		t.batch.Queue("COMMIT")
		if err := t.send(); !t.lostConnection() {
			return err
		}
		return errors.New("the database became unavailable during the last step, so it holds either the old store or the new one, whole; run the command again")
	})
}

// Traits implements backend.Backend. Nobody shares a Stage.
func (s *Stage) Traits() backend.Traits {
	traits := s.b.Traits()
	traits.Shared = false
	return traits
}

// Size implements backend.Backend.
func (s *Stage) Size(ctx context.Context) (size int64, err error) {
	err = s.use(ctx, func(t *tx) error { return t.size(&size) })
	return size, err
}

// Close implements backend.Backend. It drops a Stage that was not committed.
func (s *Stage) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.t != nil {
		s.t.end()
		s.t = nil
	}
	return nil
}
