package storage

import (
	"context"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
)

var errLockLost = fault.New(fault.Unavailable, "this host lost its connection to the database, so another may take over the job")

// Lead reports whether this host is the one to do a recurring job; ask before
// each run. The first to ask leads until it stops or loses the database. On
// bbolt the answer is always yes.
func (s *Store) Lead(ctx context.Context, job string) (bool, error) {
	m := s.member
	held := context.Background()
	if m.db != nil {
		var err error
		if held, err = m.db.TryLock(ctx, "lead "+job); held == nil {
			return false, err
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.leads[job] = held
	return true, nil
}

// Exclusive waits until no other call for the same job runs on any host, and
// then calls fn. If this host loses the database, fn's context ends.
func (s *Store) Exclusive(ctx context.Context, job string, fn func(context.Context) error) error {
	m := s.member
	turn := m.turn(job)
	select {
	case turn <- struct{}{}:
		defer func() { <-turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if m.db == nil {
		return fn(ctx)
	}
	lock := "run " + job
	held, err := m.db.TryLock(ctx, lock)
	for held == nil && err == nil {
		await(ctx, time.After(pollInterval/4))
		held, err = m.db.TryLock(ctx, lock)
	}
	if err != nil {
		return err
	}
	defer m.db.Unlock(lock)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(held, cancel)()
	if err = fn(ctx); err != nil && held.Err() != nil {
		return errLockLost
	}
	return err
}

func (m *membership) turn(job string) chan struct{} {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.turns[job] == nil {
		m.turns[job] = make(chan struct{}, 1)
	}
	return m.turns[job]
}
