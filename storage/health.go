package storage

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Ready is cheap. It fails from a failed commit until a commit succeeds, and
// while this host cannot confirm that it has seen what other hosts changed.
func (s *Store) Ready() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	if s.cluster != nil {
		return s.cluster.ready()
	}
	return nil
}

func (s *Store) failed(err error) {
	s.failedCommits.Add(1)
	if s.failure.Swap(&err) == nil {
		s.logger.Error("a commit failed; requests are refused until the store can be written", "error", err)
	}
	signal(s.healing)
}

func (s *Store) recovered() {
	if s.failure.Load() != nil {
		s.failure.Store(nil)
		s.logger.Info("the store can be written again")
	}
}

const (
	retryInterval = 250 * time.Millisecond
	// probeSize is more than a full disk is likely to have left in free pages.
	probeSize = 256 << 10
)

// heal keeps trying to commit after a failure, since a host that is not ready
// gets no requests that would.
func (s *Store) heal(ctx context.Context) {
	for await(ctx, s.healing) && await(ctx, time.After(retryInterval)) {
		if s.failure.Load() != nil {
			_ = s.write(ctx, probe) // A failure signals healing again.
		}
	}
}

// probe takes room on the disk, and changes nothing.
func probe(tx *Tx) error {
	key, filler := []byte("probe"), make([]byte, probeSize)
	_, _ = rand.Read(filler) // Random, so that it cannot be compressed. It never fails.
	tx.del(backend.Boot, key)
	return tx.w.Apply([]backend.Write{{Table: backend.Boot, Key: key, Value: filler}})
}

// await reports false if ctx ends first.
func await[T any](ctx context.Context, c <-chan T) bool {
	select {
	case <-c:
		return true
	case <-ctx.Done():
		return false
	}
}
