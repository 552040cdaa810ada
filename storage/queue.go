package storage

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/cortex-host/cortex/internal/fault"
)

// Update calls fn at most once, and returns when its writes are durable. They
// apply whole or not at all, and must come with a log entry. Updates that
// arrive during a commit share the next one, and run one after another, so fn
// must be quick, may run on another goroutine, and must not call Update.
//
// Once fn has begun, Update waits for the outcome whatever becomes of ctx.
func (s *Store) Update(ctx context.Context, fn func(*Tx) error) error {
	return s.write(ctx, func(tx *Tx) error {
		err := fn(tx)
		if err == nil && len(tx.writes) > 0 && len(tx.log) == 0 {
			return errors.New("storage: an Update wrote without a log entry")
		}
		tx.idle = len(tx.log) == 0
		return err
	})
}

// write is Update for bookkeeping, which needs no log entry. What fn writes
// straight to the backend stays even if fn then fails.
func (s *Store) write(ctx context.Context, fn func(*Tx) error) error {
	if s.opts.ReadOnly {
		return fault.New(fault.FailedPrecondition, "the store is open for reading only")
	}
	u := &update{ctx: ctx, fn: fn, wake: make(chan struct{}, 1)}
	if err := s.queue.join(u); err != nil {
		return err
	}
	if u.leads {
		s.lead(u)
	}
	if u.panicked != nil {
		panic(u.panicked)
	}
	return u.err
}

// update is one call of write.
type update struct {
	ctx context.Context
	fn  func(*Tx) error
	// wake says that it is done, or else that it leads.
	wake     chan struct{}
	leads    bool
	err      error
	panicked any
}

// queue lines up updates. The first commits for itself and for those behind
// it, on its own goroutine, so a lone writer waits for nobody.
type queue struct {
	mu      sync.Mutex
	waiting []*update
	led     bool
	closed  bool
	leaders sync.WaitGroup
}

// join returns when u leads or is done, or with an error if it never ran.
func (q *queue) join(u *update) error {
	if err := u.ctx.Err(); err != nil {
		return err
	}
	q.mu.Lock()
	switch {
	case q.closed:
		q.mu.Unlock()
		return errClosed
	case !q.led:
		q.led, u.leads = true, true
		q.leaders.Add(1)
		q.mu.Unlock()
		return nil
	}
	q.waiting = append(q.waiting, u)
	q.mu.Unlock()

	select {
	case <-u.wake:
	case <-u.ctx.Done():
		if q.leave(u) {
			return u.ctx.Err()
		}
		<-u.wake
	}
	return nil
}

func (q *queue) leave(u *update) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.Index(q.waiting, u)
	if i >= 0 {
		q.waiting = slices.Delete(q.waiting, i, i+1)
	}
	return i >= 0
}

// take returns the next update for the leader to run, or nil.
func (q *queue) take() *update {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.pop()
}

func (q *queue) pop() *update {
	if len(q.waiting) == 0 {
		return nil
	}
	u := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	return u
}

// handOver ends a leader's turn.
func (q *queue) handOver() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if next := q.pop(); next != nil {
		next.leads = true
		next.wake <- struct{}{}
		return
	}
	q.led = false
	q.leaders.Done()
}

func (q *queue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.leaders.Wait()
}
