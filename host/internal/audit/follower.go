package audit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortex-host/cortex/storage"
)

// cursorTable holds, for each sink, the last seq that it took of each stream.
const cursorTable = "audit.cursors"

const (
	// pollInterval is how often sinks and tails look for new records. They
	// poll because other hosts append too.
	pollInterval = 100 * time.Millisecond
	// saveInterval spares the store a commit for each batch.
	saveInterval = time.Second
	maxBackoff   = 10 * time.Second
	// drainTime is how long a stopping host waits for its sinks.
	drainTime = 2 * time.Second
)

// followers runs the sinks, each on a goroutine of its own.
type followers struct {
	all      []*follower
	cancel   context.CancelFunc
	draining chan struct{}
}

func (fs *followers) start(ctx context.Context, all []*follower) {
	ctx, fs.cancel = context.WithCancel(ctx)
	fs.all, fs.draining = all, make(chan struct{})
	for _, f := range all {
		f.done = make(chan struct{})
		go f.run(ctx, fs.draining)
	}
}

// stop leaves behind a sink that ignores its context.
func (fs *followers) stop() {
	close(fs.draining)
	for _, patience := range []time.Duration{drainTime, drainTime / 4} {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		for _, f := range fs.all {
			select {
			case <-f.done:
			case <-ctx.Done():
			}
		}
		cancel()
		fs.cancel()
	}
}

// follower feeds one sink from the store. Of several hosts, one does.
type follower struct {
	log      *Log
	name     string
	sink     Sink
	streams  []string
	done     chan struct{}
	failures atomic.Uint64

	leading bool
	// unsaved is when the cursor first moved past the saved one.
	unsaved time.Time

	mu     sync.Mutex
	cursor map[string]uint64
	seen   map[string]storage.LogSpan
}

func (f *follower) run(ctx context.Context, draining <-chan struct{}) {
	defer close(f.done)
	for wait, last := pollInterval, false; ; {
		err := f.catchUp(ctx)
		if !f.unsaved.IsZero() && last {
			err = errors.Join(err, f.save(context.WithoutCancel(ctx)))
		}
		if err == nil {
			wait = pollInterval
		} else {
			f.failures.Add(1)
			f.log.logger.Warn("an audit sink failed; its records wait in the store", "sink", f.name, "error", err)
			wait = min(2*wait, maxBackoff)
		}
		if last {
			return
		}
		select {
		case <-time.After(wait):
		case <-draining:
			last = true
		}
	}
}

func (f *follower) catchUp(ctx context.Context) error {
	leads, err := f.log.store.Lead(ctx, "sink "+f.name)
	if !leads || !f.leading {
		// Another host may have moved the cursor.
		f.leading, f.unsaved = false, time.Time{}
		if err := errors.Join(err, f.load(ctx)); err != nil || !leads {
			return err
		}
		f.leading = true
	}
	for more := true; more; {
		spans, err := f.log.spans(ctx)
		if err != nil {
			return err
		}
		more = false
		for _, stream := range f.streams {
			left, err := f.feed(ctx, stream, f.due(stream, spans))
			if err != nil {
				return err
			}
			more = more || !left.Empty()
		}
		if !f.unsaved.IsZero() && time.Since(f.unsaved) >= saveInterval {
			if err := f.save(ctx); err != nil {
				return err
			}
		}
	}
	return nil
}

// feed gives the sink one batch of a span, and returns what is left of it.
func (f *follower) feed(ctx context.Context, stream string, span storage.LogSpan) (storage.LogSpan, error) {
	records, left, err := f.log.read(ctx, storage.LogQuery{Stream: stream, Span: span})
	if err != nil || len(records) == 0 {
		return left, err
	}
	batch := make([][]byte, len(records))
	for i := range records {
		batch[i] = records[i].Data
	}
	if err := f.sink.Write(ctx, batch); err != nil {
		return left, err
	}
	if f.unsaved.IsZero() {
		f.unsaved = time.Now()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cursor[stream] = records[len(records)-1].Seq
	return left, nil
}

// due returns the records of a stream that the sink has yet to take. With nil
// spans it goes by those that it saw last.
func (f *follower) due(stream string, spans map[string]storage.LogSpan) storage.LogSpan {
	f.mu.Lock()
	defer f.mu.Unlock()
	if spans != nil {
		f.seen = spans
	}
	span := f.seen[stream]
	span.First = max(span.First, f.cursor[stream]+1)
	return span
}

func (f *follower) lag(spans map[string]storage.LogSpan) (lag uint64) {
	for _, stream := range f.streams {
		if span := f.due(stream, spans); !span.Empty() {
			lag += span.Last - span.First + 1
		}
	}
	return lag
}

func (f *follower) load(ctx context.Context) error {
	cursor := map[string]uint64{}
	err := f.log.store.View(ctx, func(r *storage.Reader) error {
		saved, err := r.Get(cursorTable, f.name)
		if errors.Is(err, storage.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		return json.Unmarshal(saved, &cursor)
	})
	if err != nil {
		return fmt.Errorf("reading the cursor of audit sink %s: %w", f.name, err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cursor = cursor
	return nil
}

func (f *follower) save(ctx context.Context) error {
	f.mu.Lock()
	cursor := maps.Clone(f.cursor)
	f.mu.Unlock()
	value, err := json.Marshal(cursor)
	if err == nil {
		err = f.log.store.PutState(ctx, cursorTable, f.name, value)
	}
	if err == nil {
		f.unsaved = time.Time{}
	}
	return err
}
