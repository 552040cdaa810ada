package audit

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Pruned is what a prune did to one stream.
type Pruned struct {
	Stream  string
	Removed uint64
	// Before is zero for a stream that is kept for ever.
	Before time.Time
	// WaitingForSink names a sink that has yet to take some of the stream.
	WaitingForSink string
}

// pruning is the sweep's memory.
type pruning struct {
	mu sync.Mutex
	// last is when the sweep last removed records of each stream.
	last map[string]time.Time
}

// Sweep removes the records that are past their retention. Each removal leaves
// a record, so it waits a hundredth of the retention, and at most an hour,
// before it prunes the same stream again.
func (l *Log) Sweep(ctx context.Context) (err error) {
	l.pruning.mu.Lock()
	defer l.pruning.mu.Unlock()
	if l.pruning.last == nil {
		l.pruning.last = map[string]time.Time{}
	}
	for _, stream := range storage.LogStreams() {
		now := l.now()
		if last, ok := l.pruning.last[stream]; ok && now.Sub(last).Abs() < min(l.retention(stream)/100, time.Hour) {
			continue
		}
		done, pruneErr := l.prune(ctx, caller.Job("retention"), stream, time.Time{}, false)
		if err = errors.Join(err, pruneErr); done.Removed > 0 {
			l.pruning.last[stream] = now
		}
	}
	return err
}

// Prune applies the retention now. With a before, which only the operator may
// give, it removes what is older than that instead.
func (s *Service) Prune(ctx context.Context, streams []string, before time.Time, dryRun bool) ([]Pruned, error) {
	v, err := s.admitToAll(ctx, "delete", "prune the log")
	if err != nil {
		return nil, err
	}
	if !before.IsZero() && !v.who.Privileged() {
		return nil, fault.New(fault.PermissionDenied, "only the operator may prune records that are within their retention")
	}
	if before.After(s.log.now().Add(time.Minute)) {
		return nil, fault.Invalid("before", "%s is in the future", before.Format(time.RFC3339))
	}
	if err := checkStreams(streams); err != nil {
		return nil, err
	}
	if _, err := s.log.settled(ctx); err != nil {
		return nil, err
	}
	var all []Pruned
	for _, stream := range streamsOrAll(streams) {
		done, err := s.log.prune(ctx, v.who, stream, before, dryRun)
		if err != nil {
			return nil, err
		}
		all = append(all, done)
	}
	if !dryRun && slices.ContainsFunc(all, func(p Pruned) bool { return p.Removed > 0 }) {
		return all, nil
	}
	return all, s.log.writeRead(ctx, New(v.who, opPruned, logTarget, Success()).With("removed", 0).With("dry_run", dryRun))
}

func (l *Log) prune(ctx context.Context, who caller.Caller, stream string, before time.Time, dryRun bool) (Pruned, error) {
	done := Pruned{Stream: stream, Before: before}
	if keep := l.retention(stream); before.IsZero() && keep == 0 {
		return done, nil
	} else if before.IsZero() {
		done.Before = l.now().Add(-keep)
	}
	spans, err := l.spans(ctx)
	if err != nil {
		return done, err
	}
	// A sink gets every record, so nothing goes that one has yet to take.
	through := spans[stream].Last
	for _, f := range l.followers.all {
		if due := f.due(stream, spans); slices.Contains(f.streams, stream) && due.First <= through {
			through, done.WaitingForSink = due.First-1, f.name
		}
	}
	record := func(p storage.LogPrune) storage.LogEntry {
		return New(who, opPruned, storage.LogPruneTarget, Success()).With("stream", stream).With("before", done.Before.UTC()).
			With("removed", p.Removed.Last-p.Removed.First+1).With("first_kept", p.FirstKept).Entry(l.now)
	}
	if dryRun {
		record = nil
	}
	done.Removed, err = l.store.PruneLog(ctx, stream, done.Before, through, record)
	return done, err
}

// retention returns 0 for a stream that is kept for ever.
func (l *Log) retention(stream string) time.Duration {
	switch keep := l.config.Retention; stream {
	case storage.StreamChanges:
		return keep.Changes.Std()
	case storage.StreamDecisions:
		return keep.Decisions.Std()
	case storage.StreamGrants:
		return keep.Grants.Std()
	default:
		return keep.Requests.Std()
	}
}
