package audit

import (
	"context"
	"fmt"
	"sync"

	"github.com/cortex-host/cortex/storage"
)

// history is what alerts need of all the decisions that are kept. It is read
// once, and then only extended.
type history struct {
	mu sync.Mutex
	// read is the last decision that it covers.
	read    uint64
	matched map[string]bool
	first   map[use]Mark
}

// use is one principal's doing one action on one collection.
type use struct{ principal, action, collection string }

// alerts returns the policies that a stretch evaluated though they have never
// matched, and the uses that began in it.
func (h *history) alerts(ctx context.Context, v *viewer, at position, f *Filter, evaluated map[string]Mark) (neverMatched, firstUses []Alert, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.extend(ctx, v, at[storage.StreamDecisions]); err != nil {
		return nil, nil, err
	}
	for name, mark := range evaluated {
		if !h.matched[name] {
			neverMatched = append(neverMatched, Alert{Kind: AlertNeverMatched, Subject: clip(name), Example: mark, Message: "evaluated, but matched in no decision that is kept"})
		}
	}
	for u, mark := range h.first {
		if mark.Seq >= at[storage.StreamDecisions].First && !mark.Time.Before(f.Since) && (f.Until.IsZero() || mark.Time.Before(f.Until)) {
			firstUses = append(firstUses, Alert{Kind: AlertFirstUse, Subject: u.principal, Example: mark, Message: fmt.Sprintf("first %s on %s", u.action, u.collection)})
		}
	}
	return neverMatched, firstUses, nil
}

func (h *history) extend(ctx context.Context, v *viewer, span storage.LogSpan) error {
	if h.first == nil {
		h.matched, h.first = map[string]bool{}, map[use]Mark{}
	}
	unread := position{storage.StreamDecisions: {First: max(h.read+1, span.First), Last: span.Last}}
	_, err := v.scan(ctx, Filter{}, OldestFirst, unread, func(r *Record) error {
		h.read = r.Seq
		if r.Decision != nil && !trial(r) {
			h.add(r)
		}
		return nil
	})
	return err
}

func (h *history) add(r *Record) {
	for _, name := range decidingPolicies(r) {
		if len(h.matched) < maxKeys {
			h.matched[name] = true
		}
	}
	q := &r.Decision.Request
	u := use{clip(q.Subject.ID), clip(q.Action.Name), clip(q.Resource.Type)}
	if _, seen := h.first[u]; !seen && u.principal != "" && u.collection != "" && len(h.first) < maxKeys {
		h.first[u] = markOf(r)
	}
}
