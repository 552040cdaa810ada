// Package storage keeps nodes, edges, objects and the audit log, in bbolt or
// PostgreSQL, sealed if the store is encrypted. It knows nothing of callers or
// policies, and imports neither abi nor host.
package storage

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// ErrNotFound is the error for a node, edge or object that does not exist.
var ErrNotFound error = fault.New(fault.NotFound, "not found")

var errClosed error = fault.New(fault.Unavailable, "the store is closed")

// Options say where a store is and how to open it.
type Options struct {
	// Dir is the data directory, which holds the store unless URL is set.
	Dir string
	// URL selects a PostgreSQL database.
	URL string
	// MaxStaleness is how long a host on PostgreSQL stays Ready without word
	// that it is current. It defaults to five seconds.
	MaxStaleness time.Duration
	// Ephemeral makes an empty store that is gone once it is closed.
	Ephemeral bool
	// ReadOnly opens an existing store and never changes it.
	ReadOnly bool

	// Encryption must agree with an existing store. It needs Key.
	Encryption bool
	Key        RootKey

	// UpgradeRecord makes the record that commits with a change of format.
	UpgradeRecord func(from, to int) LogEntry
	// KeyRecord makes the record that commits with what the store does to its
	// data keys by itself.
	KeyRecord func(KeyEvent) LogEntry

	// Now defaults to time.Now.
	Now func() time.Time
	// Logger defaults to none.
	Logger hclog.Logger

	// Tests replace these.
	migrations []migration
	sealLimit  uint64
	wrap       func(backend.Backend) backend.Backend
}

// Store is an open store. It is safe for concurrent use.
type Store struct {
	backend backend.Backend
	opts    Options
	now     func() time.Time
	logger  hclog.Logger
	format  int
	keys    *lasting
	// ring is nil unless the store is encrypted.
	ring atomic.Pointer[keyring.Ring]
	// cluster is nil unless other hosts share the backend.
	cluster *cluster
	member  *membership
	// scratch is an ephemeral store's directory.
	scratch string

	queue queue
	// turn is held for the whole of a group commit or a refresh, and guards
	// group, mirror and unsaved.
	turn   sync.Mutex
	group  *group
	mirror mirror
	// unsaved counts the seals of commits that failed.
	unsaved uint64

	failure                         atomic.Pointer[error]
	updates, commits, failedCommits atomic.Uint64

	healing, rotating chan struct{}
	stop              context.CancelFunc
	background        sync.WaitGroup
	closing           sync.Once
}

// View calls fn with a snapshot of every Update that has returned. Keep it
// short: bbolt reuses no page that an open snapshot can see.
func (s *Store) View(ctx context.Context, fn func(*Reader) error) error {
	return s.backend.View(ctx, func(b backend.Reader) error {
		return fn(&Reader{s: s, b: b, ring: s.ring.Load()})
	})
}

// Stats counts what a Store has done since it was opened.
type Stats struct {
	// Backend is "bbolt" or "postgres".
	Backend string
	// Updates is the number of Updates that shared Commits.
	Updates, Commits, FailedCommits uint64
}

// Stats is cheap.
func (s *Store) Stats() Stats {
	return Stats{s.backend.Traits().Name, s.updates.Load(), s.commits.Load(), s.failedCommits.Load()}
}

// Size returns the bytes that the store takes on disk.
func (s *Store) Size(ctx context.Context) (int64, error) { return s.backend.Size(ctx) }

// Close finishes the Updates that are waiting, and refuses later ones.
func (s *Store) Close() (err error) {
	s.closing.Do(func() {
		s.stop()
		s.background.Wait()
		s.queue.close()
		s.failure.Store(&errClosed)
		if s.cluster != nil {
			s.cluster.close()
		}
		err = s.backend.Close()
		if s.scratch != "" {
			err = errors.Join(err, os.RemoveAll(s.scratch))
		}
	})
	return err
}
