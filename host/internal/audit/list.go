package audit

import (
	"context"
	"fmt"

	"github.com/cortex-host/cortex/internal/fault"
)

// A page or a streamed batch stays well within the 4 MiB that clients take.
const (
	defaultPage  = 100
	maxPage      = 1000
	maxPageBytes = 1 << 20
)

// page gathers records up to a count and a size.
type page struct {
	records      []*Record
	limit, bytes int
}

// add fails with errEnough when the page is full.
func (p *page) add(r *Record) error {
	if len(p.records) >= p.limit || p.bytes > 0 && p.bytes+len(r.JSON) > maxPageBytes {
		return errEnough
	}
	// A record shares its bytes with its whole block, which it must not keep alive.
	r.JSON = append([]byte(nil), r.JSON...)
	p.records, p.bytes = append(p.records, r), p.bytes+len(r.JSON)
	return nil
}

// List returns a page of records, newest first, and the token of the next.
func (s *Service) List(ctx context.Context, f Filter, size int, token string) (records []*Record, next string, err error) {
	var from position
	if size < 0 {
		return nil, "", fault.Invalid("page_size", "must not be negative")
	} else if size == 0 {
		size = defaultPage
	}
	if token != "" {
		if from, err = decodePosition("page_token", token); err != nil {
			return nil, "", err
		}
	}
	v, at, err := s.begin(ctx, opRead, "list", &f)
	if err != nil {
		return nil, "", err
	}
	if from != nil {
		at = within(from, at)
	}
	p := &page{limit: min(size, maxPage)}
	left, err := v.scan(ctx, f, NewestFirst, at, p.add)
	return p.records, encodePosition(left), err
}

// Export sends every record that f selects, oldest first, in batches.
func (s *Service) Export(ctx context.Context, f Filter, send func([]*Record) error) error {
	v, at, err := s.begin(ctx, opExported, "export", &f)
	if err != nil {
		return err
	}
	p := &page{limit: maxPage}
	_, err = v.scan(ctx, f, OldestFirst, at, func(r *Record) error {
		if p.add(r) == nil {
			return nil
		}
		if err := send(p.records); err != nil {
			return fmt.Errorf("sending audit records: %w", err)
		}
		*p = page{limit: maxPage}
		return p.add(r)
	})
	if err != nil || len(p.records) == 0 {
		return err
	}
	return send(p.records)
}
