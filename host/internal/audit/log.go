package audit

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Options holds what a Log works with. Only Store is required.
type Options struct {
	Store  *storage.Store
	Config config.Audit
	// Sinks follow the log beside those of Config. Each name keys a saved cursor.
	Sinks map[string]Sink
	// Now defaults to time.Now, and Logger to none.
	Now    func() time.Time
	Logger hclog.Logger
}

// Log is the audit log of a running host. It is safe for concurrent use.
type Log struct {
	store  *storage.Store
	config config.Audit
	now    func() time.Time
	logger hclog.Logger

	queue         *queue
	writeFailures atomic.Uint64
	presence      *presence
	followers     followers
	history       history
	pruning       pruning
	closing       sync.Once
}

// Open starts a Log. Close it before the store.
func Open(ctx context.Context, opts Options) (*Log, error) {
	l := &Log{store: opts.Store, config: opts.Config, now: opts.Now, logger: opts.Logger}
	if l.now == nil {
		l.now = time.Now
	}
	if l.logger == nil {
		l.logger = hclog.NewNullLogger()
	}
	sinks, err := l.openSinks(ctx, opts.Sinks)
	if err != nil {
		return nil, err
	}
	if l.presence, err = l.arrive(ctx); err != nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx)
	l.queue = startQueue(ctx, l.commitBatch)
	l.followers.start(ctx, sinks)
	return l, nil
}

// Close writes what is queued, gives the sinks a moment to catch up, and
// refuses later decisions.
func (l *Log) Close(ctx context.Context) (err error) {
	l.closing.Do(func() {
		err = l.queue.close(ctx)
		l.followers.stop()
		l.presence.leave(ctx, err == nil)
	})
	return err
}

// Stats is the state of a Log, for metrics.
type Stats struct {
	// Queued counts the answered decisions that are not on disk yet.
	Queued uint64
	// WriteFailures counts the failed commits of records that stand alone.
	// Those that commit with a change are in the store's own Stats.
	WriteFailures uint64
	Sinks         []SinkStats
}

// Stats is cheap: it reads one row of the store, and only if there are sinks.
func (l *Log) Stats() Stats {
	return Stats{l.queue.depth(), l.writeFailures.Load(), l.sinkStats()}
}

// Ready is cheap, and fails while the log cannot be written.
func (l *Log) Ready() error {
	if err := l.queue.ready(); err != nil {
		return err
	}
	return unwritable(l.store.Ready())
}

// Stamp gives a record its ID and Time ahead of its being written.
func (l *Log) Stamp(rec *Record) { rec.stamp(l.now) }

// Append adds a record to a transaction, so that it commits with the change.
func (l *Log) Append(tx *storage.Tx, rec *Record) error {
	return tx.AppendLog(rec.Entry(l.now))
}

// Write commits a record by itself, and returns once it is on disk.
func (l *Log) Write(ctx context.Context, rec *Record) error {
	return l.commit(ctx, rec.Entry(l.now))
}

// Decided adds a record to the decisions stream, and keeps nothing of it. It
// waits while the queue is full. After an error the request must be refused.
func (l *Log) Decided(ctx context.Context, rec *Record) error {
	rec.Stream = storage.StreamDecisions
	if l.config.Decisions == "durable" {
		return l.Write(ctx, rec)
	}
	if err := l.store.Ready(); err != nil {
		return unwritable(err)
	}
	rec.stamp(l.now)
	scratch := buffers.Get().(*[]byte)
	defer buffers.Put(scratch)
	*scratch = rec.appendJSON((*scratch)[:0])
	return l.queue.add(ctx, storage.LogEntry{Stream: rec.Stream, Record: *scratch})
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Entry stamps the record and returns it as storage takes it. It is for what
// writes to a store that has no Log.
func (r *Record) Entry(now func() time.Time) storage.LogEntry {
	if r.stamp(now); r.Stream == "" {
		r.Stream = r.usualStream()
	}
	return storage.LogEntry{Stream: r.Stream, Record: r.appendJSON(make([]byte, 0, 640))}
}

// UpgradeRecord returns the function for storage.Options.UpgradeRecord.
func UpgradeRecord(now func() time.Time) func(from, to int) storage.LogEntry {
	return func(from, to int) storage.LogEntry {
		return New(caller.Job("migration"), opUpgraded, "store", Success()).With("from", from).With("to", to).Entry(now)
	}
}

func (l *Log) commit(ctx context.Context, entries ...storage.LogEntry) error {
	err := l.store.Update(ctx, func(tx *storage.Tx) error { return tx.AppendLog(entries...) })
	if err == nil || errors.Is(err, ctx.Err()) {
		return err
	}
	l.writeFailures.Add(1)
	return unwritable(err)
}

// commitBatch writes queued records. A commit that reported failure may still
// have taken effect, so a retry looks first.
func (l *Log) commitBatch(ctx context.Context, entries []storage.LogEntry, retry bool) error {
	if retry {
		if _, err := l.stored(ctx, entries[0]); !errors.Is(err, storage.ErrNotFound) {
			return unwritable(err)
		}
	}
	return l.commit(ctx, entries...)
}

func unwritable(cause error) error {
	if cause == nil {
		return nil
	}
	err := fault.New(fault.Unavailable, "the audit log cannot be written, so requests are refused until it can: %w", cause)
	err.Code = "audit_unavailable"
	return err
}
