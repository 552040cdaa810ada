package storage

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// One call reads about this many records and bytes, to keep its transaction short.
const (
	logBatch      = 1024
	logBatchBytes = 4 << 20
)

// LogQuery selects records of a stream by what is indexed. Its conditions
// combine, and a zero one selects all.
type LogQuery struct {
	Stream string
	// Span is required; LogSpans gives the whole.
	Span LogSpan
	// Since is inclusive, and Until is not.
	Since, Until time.Time
	// IDSuffix is the end of a record's id. It uses the index if it has at
	// least eight characters.
	IDSuffix  string
	Actor     string
	Principal string
	Target    string
	// Node is the target, or one of the related nodes.
	Node       string
	Denied     bool
	Descending bool
	// Want is about how many records the caller needs now.
	Want int
}

// Log returns the next records that q selects, and the part of q.Span that is
// still to be searched. It may return none before that part is empty. The
// records are the caller's to keep.
func (r *Reader) Log(q LogQuery) (records []LogRecord, rest LogSpan, err error) {
	if q.Span.Empty() {
		return nil, q.Span, nil
	}
	search := r.s.newLogSearch(q)
	blocks, err := r.b.LogBlocks(search.LogQuery)
	if err != nil {
		return nil, q.Span, err
	}
	rest = q.Span
	var count, size int
	for i := range blocks {
		all, err := r.readBlock(q.Stream, &blocks[i])
		if err != nil && i > 0 {
			// The caller may stop before it comes to the damage.
			return records, rest, nil
		} else if err != nil {
			return nil, rest, err
		}
		if q.Descending {
			slices.Reverse(all)
			rest.Last = blocks[i].First - 1
		} else {
			rest.First = blocks[i].Last() + 1
		}
		for _, record := range all {
			if size += len(record.Data); search.selects(record) {
				records = append(records, record)
			}
		}
		if count += len(all); size > logBatchBytes {
			return records, rest, nil
		}
	}
	if count < search.Limit {
		rest = LogSpan{First: 1}
	}
	return records, rest, nil
}

// logSearch is a LogQuery as the backend takes it, and with its texts escaped.
type logSearch struct {
	backend.LogQuery
	exact LogQuery
}

func (s *Store) newLogSearch(q LogQuery) *logSearch {
	search := &logSearch{LogQuery: allBlocks(q.Stream, q.Span.First, q.Span.Last, logBatch)}
	search.Descending = q.Descending
	if q.Want > 0 {
		search.Limit = min(q.Want, logBatch)
	}
	// Records have whole microseconds, so both bounds round up.
	if !q.Since.IsZero() {
		search.Since = q.Since.Add(time.Microsecond - 1).UnixMicro()
	}
	if !q.Until.IsZero() {
		search.Until = q.Until.Add(time.Microsecond-1).UnixMicro() - 1
	}
	term := func(field backend.LogField, text string) string {
		text = rawjson.Escape(text)
		search.Terms = append(search.Terms, s.logTerm(field, text))
		return text
	}
	if len(q.IDSuffix) >= logIDSuffix {
		term(backend.LogID, q.IDSuffix[len(q.IDSuffix)-logIDSuffix:])
	}
	if q.Actor != "" {
		q.Actor = term(backend.LogActor, q.Actor)
	}
	if q.Principal != "" {
		q.Principal = term(backend.LogRelated, principalMark+q.Principal)[len(principalMark):]
	}
	if q.Target != "" {
		q.Target = term(backend.LogTarget, q.Target)
	}
	if q.Node != "" {
		q.Node = term(backend.LogRelated, q.Node)
	}
	if q.Denied {
		term(backend.LogDenied, "")
	}
	search.exact = q
	return search
}

func (s *logSearch) selects(record LogRecord) bool {
	q := &s.exact
	if record.Seq < s.From || record.Seq > s.To {
		return false
	}
	if len(s.Terms) == 0 && q.IDSuffix == "" && q.Since.IsZero() && q.Until.IsZero() {
		return true
	}
	e := readEnvelope(record.Data)
	is := func(value []byte, wanted string) bool { return wanted == "" || wanted == string(value) }
	return s.Since <= e.time && e.time <= s.Until && bytes.HasSuffix(e.id, []byte(q.IDSuffix)) &&
		is(e.actor, q.Actor) && is(e.principal, q.Principal) && is(e.target, q.Target) &&
		(q.Node == "" || e.touches(q.Node)) && (!q.Denied || e.denied)
}

func allBlocks(stream string, from, to uint64, limit int) backend.LogQuery {
	return backend.LogQuery{Stream: stream, From: from, To: to, Since: math.MinInt64, Until: math.MaxInt64, Limit: limit}
}

func (r *Reader) logBlocks(stream string, from, to uint64, limit int) ([]backend.LogBlock, error) {
	return r.b.LogBlocks(allBlocks(stream, from, to, limit))
}
