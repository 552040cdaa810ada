package audit

import (
	"context"
	"slices"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// maxAgentTail bounds how long a token, role or grant that expires can go on
// serving a tail.
const maxAgentTail = time.Minute

// Tail sends the last records that f selects and then each new one, with a
// token to resume after them. It ends an agent's tail, without an error, when
// the agent must be authenticated and admitted again.
func (s *Service) Tail(ctx context.Context, f Filter, last int, token string, send func(records []*Record, token string) error) (err error) {
	var next position
	if last < 0 || last > maxPage {
		return fault.Invalid("last", "must be from 0 to %d; export gives more", maxPage)
	}
	if token != "" {
		if next, err = decodePosition("resume_token", token); err != nil {
			return err
		}
	}
	v, at, err := s.begin(ctx, opRead, "tail", &f)
	if err != nil {
		return err
	}
	if next == nil {
		if next, err = v.rewind(ctx, f, at, last); err != nil {
			return err
		}
	}
	if err := send(nil, encodePosition(next)); err != nil {
		return err
	}
	for start := s.log.now(); ; {
		if next, err = v.forward(ctx, f, next, at, send); err != nil {
			return err
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return ctx.Err()
		}
		before := at
		if at, err = s.log.spans(ctx); err != nil {
			return err
		}
		if !v.who.Privileged() {
			changed, err := s.log.rightsChanged(ctx, within(after(before), at))
			if changed || err != nil || s.log.now().Sub(start).Abs() > maxAgentTail {
				return err
			}
		}
	}
}

// rewind returns the position that starts with the newest n records.
func (v *viewer) rewind(ctx context.Context, f Filter, at position, n int) (position, error) {
	from := after(at)
	if n == 0 {
		return from, nil
	}
	_, err := v.scan(ctx, f, NewestFirst, at, func(r *Record) error {
		from[r.Stream] = storage.LogSpan{First: r.Seq, Last: noEnd}
		if n--; n == 0 {
			return errEnough
		}
		return nil
	})
	return from, err
}

// forward sends what the log holds from next on, and returns what follows that.
func (v *viewer) forward(ctx context.Context, f Filter, next, log position, send func([]*Record, string) error) (position, error) {
	for {
		p := &page{limit: maxPage}
		left, err := v.scan(ctx, f, OldestFirst, within(next, log), p.add)
		if err != nil {
			return nil, err
		}
		next = after(log)
		for stream, span := range left {
			next[stream] = span
		}
		if len(p.records) > 0 {
			err = send(p.records, encodePosition(next))
		}
		if err != nil || left == nil {
			return next, err
		}
	}
}

// rightsChanged reports whether a stretch of the log may have taken a right away.
func (l *Log) rightsChanged(ctx context.Context, at position) (bool, error) {
	f := &Filter{Streams: []string{storage.StreamChanges, storage.StreamGrants}}
	left, err := l.scan(ctx, f, OldestFirst, at, func(r *Record) error {
		if !r.Outcome.Failed && (slices.Contains(rightsAreas, r.area()) || r.Operation == "grant.revoked") {
			return errEnough
		}
		return nil
	})
	return left != nil, err
}
