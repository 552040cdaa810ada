package audit

import (
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// The limits of an application's record, in bytes.
const (
	maxName        = 128
	maxText        = 4 << 10
	maxDetailsSize = 64 << 10
)

var dottedName = regexp.MustCompile(`^[a-z][a-z0-9_-]*(\.[a-z0-9_-]+)+$`)

// Add records an application's own operation, with the caller as its actor, and
// returns the record as it is stored.
func (s *Service) Add(ctx context.Context, operation, target string, outcome Outcome, details map[string]any) (*Record, error) {
	v, err := s.admit(ctx, "write")
	if err != nil {
		return nil, err
	}
	if outcome.Failed && outcome.Code == "" {
		outcome.Code = "failed"
	}
	rec := New(v.who, strings.ToLower(strings.TrimSpace(operation)), target, outcome)
	rec.Application, rec.Details = true, details
	if err := checkApplication(rec); err != nil {
		return nil, err
	}
	entry := rec.Entry(s.log.now)
	if err := s.log.commit(ctx, entry); err != nil {
		return nil, err
	}
	return s.log.stored(ctx, entry)
}

func checkApplication(r *Record) error {
	switch {
	case len(r.Operation) > maxName || !dottedName.MatchString(r.Operation):
		return fault.Invalid("operation", "must be a dotted name such as deploy.finished, of at most %d letters, digits, - and _", maxName)
	case slices.Contains(hostAreas, r.area()):
		return fault.Invalid("operation", "names that start with %q are the host's own: start with your application's name", r.area()+".")
	case r.Target == "" || len(r.Target) > maxText:
		return fault.Invalid("target", "must say what was acted on, in 1 to %d bytes", maxText)
	case len(r.Outcome.Code) > maxName:
		return fault.Invalid("outcome.code", "is longer than %d bytes", maxName)
	case len(r.Outcome.Reason) > maxText:
		return fault.Invalid("outcome.reason", "is longer than %d bytes", maxText)
	}
	if _, err := abi.FromAny(r.Details); err != nil {
		return fault.Invalid("details", "%w", err)
	}
	var e encoder
	if e.details("", r.Details); len(e.buf) > maxDetailsSize {
		return fault.Invalid("details", "are %d bytes of JSON, and the limit is %d", len(e.buf), maxDetailsSize)
	}
	return nil
}

// stored finds an entry in the log, or fails with storage.ErrNotFound.
func (l *Log) stored(ctx context.Context, entry storage.LogEntry) (found *Record, err error) {
	rec, err := decode(entry.Stream, storage.LogRecord{Data: entry.Record})
	if err != nil {
		return nil, err
	}
	at, err := l.spans(ctx)
	if err != nil {
		return nil, err
	}
	f := &Filter{Streams: []string{entry.Stream}, Since: rec.Time, idSuffix: rec.ID.String()}
	_, err = l.scan(ctx, f, NewestFirst, at, func(r *Record) error {
		found = r
		return errEnough
	})
	if err == nil && found == nil {
		err = storage.ErrNotFound
	}
	return found, err
}
