package audit

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage"
)

// Order is the direction of a scan. Each stream keeps its own order, and the
// streams are interleaved by time.
type Order bool

// The orders.
const (
	OldestFirst Order = false
	NewestFirst Order = true
)

// errEnough ends a scan before the record that it was given.
var errEnough = errors.New("enough records")

// Scan calls fn with each record that f selects, until fn fails. It sees every
// decision that was answered before it began, and no later record. It holds
// neither a transaction nor more than a batch of records while fn runs.
func (l *Log) Scan(ctx context.Context, f Filter, order Order, fn func(*Record) error) error {
	if err := f.normalize(); err != nil {
		return err
	}
	at, err := l.settled(ctx)
	if err != nil {
		return err
	}
	_, err = l.scan(ctx, &f, order, at, fn)
	return err
}

// position is, for each stream, the records that a scan has yet to look at.
type position = map[string]storage.LogSpan

// settled returns the whole log, once the answered decisions are in it.
func (l *Log) settled(ctx context.Context) (position, error) {
	if hosts, err := l.store.Hosts(ctx); err != nil || len(hosts) > 1 {
		// Other hosts have queues too.
		select {
		case <-time.After(flushWithin):
		case <-ctx.Done():
		}
	}
	// A log that cannot be written can still be read, as far as it goes.
	_ = l.queue.flush(ctx)
	return l.spans(ctx)
}

func (l *Log) spans(ctx context.Context) (spans position, err error) {
	err = l.store.View(ctx, func(r *storage.Reader) (err error) {
		spans, err = r.LogSpans()
		return err
	})
	return spans, err
}

func (l *Log) read(ctx context.Context, q storage.LogQuery) (records []storage.LogRecord, rest storage.LogSpan, err error) {
	if q.Span.Empty() {
		return nil, q.Span, nil
	}
	err = l.store.View(ctx, func(r *storage.Reader) (err error) {
		records, rest, err = r.Log(q)
		return err
	})
	return records, rest, err
}

// scan returns what is left if fn ends it with errEnough, and else nil.
func (l *Log) scan(ctx context.Context, f *Filter, order Order, at position, fn func(*Record) error) (position, error) {
	m, needles := newMerge(l, f, order, at), f.needles()
	for {
		s, err := m.next(ctx)
		if s == nil || err != nil {
			return nil, err
		}
		if !lacksAny(s.ahead[0].Data, needles) {
			rec, err := decode(s.query.Stream, s.ahead[0])
			if err == nil && f.matches(rec) {
				err = fn(rec)
			}
			if errors.Is(err, errEnough) {
				return m.left(), nil
			} else if err != nil {
				return nil, err
			}
		}
		s.ahead, s.time = s.ahead[1:], nil
	}
}

// merge interleaves the results of some queries.
type merge struct {
	log   *Log
	order Order
	// streams holds the sources of each stream.
	streams [][]*source
}

type source struct {
	query storage.LogQuery
	ahead []storage.LogRecord
	// time is that of ahead[0], as text, which sorts as times do.
	time []byte
}

func newMerge(l *Log, f *Filter, order Order, at position) *merge {
	const firstBatch = 128
	m := &merge{log: l, order: order}
	for _, stream := range streamsOrAll(f.Streams) {
		var sources []*source
		for _, q := range f.queries(stream) {
			if span, ok := at[stream]; ok {
				q.Span, q.Descending, q.Want = span, order == NewestFirst, firstBatch
				sources = append(sources, &source{query: q})
			}
		}
		m.streams = append(m.streams, sources)
	}
	return m
}

// next returns the source whose record comes next, or nil at the end.
func (m *merge) next(ctx context.Context) (next *source, err error) {
	for _, sources := range m.streams {
		for _, s := range sources {
			if err := m.fill(ctx, s); err != nil {
				return nil, err
			}
		}
		if s := m.first(sources); s != nil && (next == nil || m.earlier(s, next)) {
			next = s
		}
	}
	return next, nil
}

func (m *merge) fill(ctx context.Context, s *source) (err error) {
	for len(s.ahead) == 0 && !s.query.Span.Empty() && err == nil {
		s.ahead, s.query.Span, err = m.log.read(ctx, s.query)
		s.query.Want = 0
	}
	return err
}

// first returns the one of a stream's sources whose record comes next, or nil.
func (m *merge) first(sources []*source) (first *source) {
	for _, s := range sources {
		if len(s.ahead) > 0 && (first == nil || (s.ahead[0].Seq > first.ahead[0].Seq) == (m.order == NewestFirst)) {
			first = s
		}
	}
	return first
}

// earlier reports whether a's record comes before b's in the scan. A tie goes
// to a, the later stream, since a decision is older than the change it allows.
func (m *merge) earlier(a, b *source) bool {
	for _, s := range [...]*source{a, b} {
		if s.time == nil {
			s.time = rawjson.Field(s.ahead[0].Data, "time")
		}
	}
	return (bytes.Compare(a.time, b.time) > 0) == (m.order == NewestFirst)
}

// left returns the position after next has been called.
func (m *merge) left() position {
	left := position{}
	for _, sources := range m.streams {
		if s := m.first(sources); s != nil && m.order == NewestFirst {
			left[s.query.Stream] = storage.LogSpan{First: 1, Last: s.ahead[0].Seq}
		} else if s != nil {
			left[s.query.Stream] = storage.LogSpan{First: s.ahead[0].Seq, Last: noEnd}
		}
	}
	return left
}

// oneNode returns a check that a cut id names a single node among the records.
func (f *Filter) oneNode() func(*Record) error {
	var found string
	return func(r *Record) error {
		if f.Node == "" || isID(f.Node) {
			return nil
		}
		id := f.nodeIn(r)
		if found != "" && id != found {
			return fault.Invalid("node", "%q fits both %s and %s: give more of the id", f.Node, found, id)
		}
		found = id
		return nil
	}
}
