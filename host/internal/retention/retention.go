// Package retention forgets: it expires, evicts and at last removes nodes, and
// lets edges fade. The eviction policy only scores; this package chooses and
// acts. It may import abi, storage and the host's audit, graph and registry
// packages.
package retention

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/storage"
)

// job names the sweep among the hosts that share a store.
const job = "sweep"

// Options holds what a Sweeper works with; all of it is required.
type Options struct {
	Store    *storage.Store
	Log      *audit.Log
	Registry *registry.Registry
	Reads    *graph.Reads
	// Chores run at the end of each real sweep, such as expiring grants.
	Chores []func(context.Context) error
	Now    func() time.Time
	Logger hclog.Logger
}

// Sweeper is safe for concurrent use; real sweeps take turns.
type Sweeper struct {
	opts Options

	mu    sync.Mutex
	stats Stats
}

// Stats adds up the real sweeps since the start.
type Stats struct {
	Sweeps, Failures uint64
	Counts
	// Last is when the latest ended, and LastTook how long it ran.
	Last     time.Time
	LastTook time.Duration
}

// New returns a Sweeper. Run it.
func New(opts Options) *Sweeper { return &Sweeper{opts: opts} }

// Stats is cheap.
func (s *Sweeper) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

// Run sweeps at the configured interval, while this host leads, until ctx ends.
func (s *Sweeper) Run(ctx context.Context) {
	ctx = caller.With(ctx, caller.Job("retention"))
	for last := time.Now(); ; {
		snap := s.opts.Registry.Acquire()
		interval, replaced := snap.Config().Retention.SweepInterval.Std(), snap.Replaced()
		snap.Release()
		var due <-chan time.Time
		if interval > 0 {
			due = time.After(time.Until(last.Add(interval)))
		}
		select {
		case <-ctx.Done():
			return
		case <-replaced:
			continue
		case <-due:
		}
		leads, err := s.opts.Store.Lead(ctx, job)
		if leads {
			_, err = s.Sweep(ctx, false)
		}
		if err != nil && ctx.Err() == nil {
			s.opts.Logger.Error("sweep failed", "error", err)
		}
		last = time.Now()
	}
}

// Sweep applies the retention rules once. A step that fails does not stop the
// others, and the report tells what was done all the same.
func (s *Sweeper) Sweep(ctx context.Context, dryRun bool) (report Report, err error) {
	start := time.Now()
	if dryRun {
		return s.sweep(ctx, true)
	}
	err = s.opts.Store.Exclusive(ctx, job, func(ctx context.Context) (err error) {
		report, err = s.sweep(ctx, false)
		return err
	})

	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.Sweeps++
	if err != nil {
		s.stats.Failures++
	}
	s.stats.add(report.Counts)
	s.stats.Last, s.stats.LastTook = s.opts.Now(), time.Since(start)
	return report, err
}

func (s *Sweeper) sweep(ctx context.Context, dryRun bool) (Report, error) {
	snap := s.opts.Registry.Acquire()
	defer snap.Release()
	w := s.begin(ctx, &snap.Config().Retention, dryRun)
	// Removal comes first, so that even with no grace period a node is there
	// to restore until the next sweep.
	err := errors.Join(w.purge(ctx), w.expire(ctx), w.evict(ctx, snap, snap.Version(abi.SlotEviction)), w.decay(ctx))
	if !dryRun {
		for _, chore := range s.opts.Chores {
			err = errors.Join(err, chore(ctx))
		}
	}
	return w.report, errors.Join(err, w.log(ctx, err))
}

// sweep is one run. Its rules and its time never change.
type sweep struct {
	*Options
	rules  *config.Retention
	now    time.Time
	dryRun bool
	// asker started the sweep.
	asker  caller.Caller
	report Report
}

func (s *Sweeper) begin(ctx context.Context, rules *config.Retention, dryRun bool) *sweep {
	return &sweep{
		Options: &s.opts, rules: rules, dryRun: dryRun, asker: caller.From(ctx),
		now: s.opts.Now().UTC().Truncate(time.Microsecond),
	}
}

// actor is one of the host's jobs, under the labels of the request that asked for it.
func (w *sweep) actor(name string) caller.Caller {
	who := caller.Job(name)
	who.RequestID, who.CorrelationID = w.asker.RequestID, w.asker.CorrelationID
	return who
}
