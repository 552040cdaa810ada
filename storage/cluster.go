package storage

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/postgres"
)

const (
	// pollInterval is how late a change can be whose notification was lost.
	pollInterval        = 250 * time.Millisecond
	defaultMaxStaleness = 5 * time.Second
)

// mirroredRows are the rows of backend.Boot that change whenever something does
// that hosts keep in memory.
var mirroredRows = [][]byte{bootRevisions, bootKeyring, bootFormat}

func openShared(ctx context.Context, opts Options) (backend.Backend, error) {
	db, err := postgres.Open(ctx, opts.URL, postgres.Options{ReadOnly: opts.ReadOnly, Wakes: isMirrored})
	if err != nil {
		return nil, err
	}
	return db, nil
}

func isMirrored(w backend.Write) bool {
	return w.Table == backend.Boot && slices.ContainsFunc(mirroredRows, func(key []byte) bool { return bytes.Equal(key, w.Key) })
}

// cluster keeps one host current with what the others commit.
type cluster struct {
	s     *Store
	bound time.Duration
	last  atomic.Pointer[look]
	// seen is mirroredRows as of the last refresh, or earlier.
	seen [][]byte

	stop    context.CancelFunc
	running sync.WaitGroup
}

// look is one attempt to confirm that this host is current.
type look struct {
	// began is real time, since what it bounds is how stale a right can be.
	began time.Time
	err   error
}

func (s *Store) startCluster(ctx context.Context) error {
	c := &cluster{s: s, bound: cmp.Or(s.opts.MaxStaleness, defaultMaxStaleness)}
	if err := c.look(ctx); err != nil {
		return err
	}
	if err := s.heartbeat(ctx); err != nil {
		return err
	}
	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.running.Go(func() {
		for ctx.Err() == nil {
			s.member.db.Await(ctx, min(pollInterval, c.bound/4))
			_ = c.look(ctx) // ready reports it
		}
	})
	// Apart from the looks, which may wait for a commit.
	c.running.Go(func() {
		for await(ctx, time.After(pollInterval)) {
			_ = s.heartbeat(ctx) // the next one connects again
		}
	})
	s.cluster = c
	return nil
}

func (c *cluster) look(ctx context.Context) error {
	began := time.Now()
	err := c.catchUp(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	switch before := c.last.Swap(&look{began, err}); {
	case before == nil:
	case err != nil && before.err == nil:
		c.s.logger.Error("cannot confirm that this host is current; requests are refused until it can", "error", postgres.Cause(err))
	case err == nil && before.err != nil:
		c.s.logger.Info("this host is current again")
	}
	return err
}

// catchUp peeks first, because a refresh waits for this host's commit, which in
// turn may wait for another's.
func (c *cluster) catchUp(ctx context.Context) error {
	var rows [][]byte
	err := c.s.backend.View(ctx, func(b backend.Reader) (err error) {
		rows, err = b.GetMany(backend.Boot, mirroredRows)
		return err
	})
	if err != nil || slices.EqualFunc(rows, c.seen, bytes.Equal) {
		return err
	}
	if err := c.s.refresh(ctx); err != nil {
		return err
	}
	c.seen = rows
	return nil
}

func (c *cluster) ready() error {
	last, now := c.last.Load(), time.Now()
	switch {
	case last.err != nil && fault.KindOf(last.err) == fault.Unavailable:
		return last.err
	case last.err != nil:
		return fault.New(fault.Unavailable, "this host cannot confirm that it is current: %w", last.err)
	// The monotonic clock may stand still while a machine is suspended.
	case max(now.Sub(last.began), now.Round(0).Sub(last.began)) > c.bound:
		return fault.New(fault.Unavailable,
			"this host has not been able to confirm for %v that it is current; retry shortly, or ask another host", c.bound)
	}
	return nil
}

func (c *cluster) close() {
	c.stop()
	c.running.Wait()
}
