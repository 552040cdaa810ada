package audit

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/cortex-host/cortex/storage"
)

const (
	// flushWithin is the promise: gatherTime, and the commit after it.
	flushWithin = 50 * time.Millisecond
	gatherTime  = 20 * time.Millisecond
	// maxBatchSize makes callers wait. One batch fills while another is
	// written, so a crash can lose no more than two.
	maxBatchSize = 2 << 20
	retryDelay   = 100 * time.Millisecond
)

var errQueueClosed = errors.New("the host is stopping")

// queue gathers records for one goroutine to commit. It never drops one: a
// batch that fails is tried until it succeeds, and meanwhile no more is taken.
type queue struct {
	commit func(ctx context.Context, entries []storage.LogEntry, retry bool) error
	// wake says that there is work, and hurry that it should not wait for more.
	wake, hurry   chan struct{}
	stop, stopped chan struct{}

	mu      sync.Mutex
	filling *batch
	// added and written count records.
	added, written uint64
	failure        error
	closed         bool
	// moved is closed, and replaced, whenever a waiter should look again.
	moved chan struct{}
}

// batch keeps its records in one buffer, which is reused.
type batch struct {
	buf     []byte
	entries []storage.LogEntry
}

func startQueue(ctx context.Context, commit func(context.Context, []storage.LogEntry, bool) error) *queue {
	q := &queue{
		commit: commit, filling: new(batch), moved: make(chan struct{}),
		wake: make(chan struct{}, 1), hurry: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	go q.run(ctx)
	return q
}

// add copies the entry.
func (q *queue) add(ctx context.Context, entry storage.LogEntry) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.refusal() == nil && len(q.filling.buf) >= maxBatchSize {
		if err := q.wait(ctx); err != nil {
			return err
		}
	}
	if err := q.refusal(); err != nil {
		return err
	}
	q.put(entry)
	return nil
}

// hold is add for a record that must not wait for the store to recover. It
// reports false if there is no room.
func (q *queue) hold(entry storage.LogEntry) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	room := !q.closed && len(q.filling.buf) < 2*maxBatchSize
	if room {
		q.put(entry)
	}
	return room
}

func (q *queue) put(entry storage.LogEntry) {
	b := q.filling
	start := len(b.buf)
	b.buf = append(b.buf, entry.Record...)
	b.entries = append(b.entries, storage.LogEntry{Stream: entry.Stream, Record: b.buf[start:]})
	q.added++
	if start == 0 {
		nudge(q.wake)
	}
	if len(b.buf) >= maxBatchSize/2 {
		nudge(q.hurry)
	}
}

// flush returns once all that was added is on disk, or cannot be put there.
func (q *queue) flush(ctx context.Context) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for goal := q.added; q.written < goal; {
		if q.failure != nil {
			return q.failure
		}
		nudge(q.hurry)
		if err := q.wait(ctx); err != nil {
			return err
		}
	}
	return nil
}

// wait lets go of the lock until something has happened.
func (q *queue) wait(ctx context.Context) error {
	moved := q.moved
	q.mu.Unlock()
	defer q.mu.Lock()
	select {
	case <-moved:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// change runs fn under the lock and wakes the waiters.
func (q *queue) change(fn func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	fn()
	close(q.moved)
	q.moved = make(chan struct{})
}

func (q *queue) refusal() error {
	if q.closed {
		return unwritable(errQueueClosed)
	}
	return q.failure
}

func (q *queue) ready() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.refusal()
}

// depth returns how many records are not on disk yet.
func (q *queue) depth() uint64 {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.added - q.written
}

func (q *queue) run(ctx context.Context) {
	defer close(q.stopped)
	for b, last := new(batch), false; !last; {
		select {
		case <-q.wake:
			q.pause(gatherTime, q.hurry)
		case <-q.stop:
		}
		q.change(func() { b, q.filling, last = q.filling, b, q.closed })
		if len(b.entries) > 0 && !q.write(ctx, b) {
			return
		}
		clear(b.entries)
		b.buf, b.entries = b.buf[:0], b.entries[:0]
	}
}

// write reports false if the queue was closed before the batch could be written.
func (q *queue) write(ctx context.Context, b *batch) bool {
	for retry, stopping := false, false; ; retry = true {
		err := q.commit(ctx, b.entries, retry)
		q.change(func() {
			if q.failure = err; err == nil {
				q.written += uint64(len(b.entries))
			}
		})
		if err == nil || stopping {
			return err == nil
		}
		stopping = !q.pause(retryDelay, nil)
	}
}

// pause reports false if the queue is being closed.
func (q *queue) pause(d time.Duration, cut <-chan struct{}) bool {
	select {
	case <-time.After(d):
	case <-cut:
	case <-q.stop:
		return false
	}
	return true
}

func (q *queue) close(ctx context.Context) error {
	q.change(func() { q.closed = true })
	close(q.stop)
	select {
	case <-q.stopped:
	case <-ctx.Done():
	}
	if left := q.depth(); left > 0 {
		q.mu.Lock()
		defer q.mu.Unlock()
		return fmt.Errorf("%d audit records were not written: %w", left, errors.Join(q.failure, ctx.Err()))
	}
	return nil
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
