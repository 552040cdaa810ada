package graph

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/storage"
)

const (
	readsInterval = 10 * time.Second
	// readsBatch is how many nodes make Reads flush before the interval is up.
	readsBatch = 10_000
	// maxPendingReads bounds memory while the store cannot be written.
	maxPendingReads = 20 * readsBatch
)

// Reads gathers access statistics in memory and writes them in batches, so that
// a read costs no fsync. A crash loses the last batch, which only blurs the
// ranking for eviction.
type Reads struct {
	store *storage.Store
	full  chan struct{}

	flushing sync.Mutex
	mu       sync.Mutex
	pending  map[uuid.UUID]storage.Access
}

// NewReads returns an empty Reads. Run it.
func NewReads(store *storage.Store) *Reads {
	return &Reads{store: store, full: make(chan struct{}, 1), pending: map[uuid.UUID]storage.Access{}}
}

func (r *Reads) note(id uuid.UUID, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	access, known := r.pending[id]
	if known || len(r.pending) < maxPendingReads {
		r.pending[id] = storage.Access{ID: id, Time: now, Count: access.Count + 1}
	}
	if len(r.pending) >= readsBatch {
		select {
		case r.full <- struct{}{}:
		default:
		}
	}
}

// including returns a node's statistics with the reads not yet written.
func (r *Reads) including(h *storage.Header) (last time.Time, count uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if access, ok := r.pending[h.ID]; ok {
		return access.Time, h.AccessCount + access.Count
	}
	return h.LastAccessedAt, h.AccessCount
}

// Flush writes the reads so far. When it returns, a sweep sees them all.
func (r *Reads) Flush(ctx context.Context) error {
	r.flushing.Lock()
	defer r.flushing.Unlock()
	r.mu.Lock()
	accesses := slices.Collect(maps.Values(r.pending))
	r.pending = map[uuid.UUID]storage.Access{}
	r.mu.Unlock()
	for len(accesses) > 0 {
		n := min(len(accesses), 4*batchSize)
		if err := r.store.Touch(ctx, accesses[:n]); err != nil {
			r.putBack(accesses)
			return err
		}
		accesses = accesses[n:]
	}
	return nil
}

// putBack keeps reads that could not be written for the next flush.
func (r *Reads) putBack(accesses []storage.Access) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, access := range accesses {
		if later, ok := r.pending[access.ID]; ok {
			access.Time, access.Count = later.Time, access.Count+later.Count
		}
		r.pending[access.ID] = access
	}
}

// Run flushes now and then until ctx ends.
func (r *Reads) Run(ctx context.Context, logger hclog.Logger) {
	tick := time.NewTicker(readsInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		case <-r.full:
		}
		if err := r.Flush(context.WithoutCancel(ctx)); err != nil {
			logger.Warn("could not write access statistics", "error", err)
		}
	}
}
