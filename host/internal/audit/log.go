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
	l.queue = startQueue(context.WithoutCancel(ctx), l.commitBatch)
	return l, nil
}

// Close writes what is queued, and refuses later decisions.
func (l *Log) Close(ctx context.Context) (err error) {
	l.closing.Do(func() { err = l.queue.close(ctx) })
	return err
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
		r.Stream = streamOf(r.Operation)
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
	err := l.store.Update(ctx, func(tx *storage.Tx) error {
		for _, entry := range entries {
			if err := tx.AppendLog(entry); err != nil {
				return err
			}
		}
		return nil
	})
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
		if written, err := l.holds(ctx, entries[0]); written || err != nil {
			return unwritable(err)
		}
	}
	return l.commit(ctx, entries...)
}

func (l *Log) holds(ctx context.Context, entry storage.LogEntry) (found bool, err error) {
	rec, err := decode(entry.Stream, storage.LogRecord{Data: entry.Record})
	if err != nil {
		return false, err
	}
	err = l.store.View(ctx, func(r *storage.Reader) error {
		spans, err := r.LogSpans()
		q := storage.LogQuery{Stream: rec.Stream, Span: spans[rec.Stream], IDSuffix: rec.ID.String(), Since: rec.Time}
		for err == nil && !found && q.Span.First <= q.Span.Last {
			var records []storage.LogRecord
			records, q.Span, err = r.Log(q)
			found = len(records) > 0
		}
		return err
	})
	return found, err
}

func unwritable(cause error) error {
	if cause == nil {
		return nil
	}
	err := fault.New(fault.Unavailable, "the audit log cannot be written, so requests are refused until it can: %w", cause)
	err.Code = "audit_unavailable"
	return err
}
