package graph

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const (
	defaultBriefing = 8 << 10
	minBriefing     = 256
	maxBriefing     = 1 << 20
	// shortestEntry is about the least that a node takes in a briefing.
	shortestEntry = 48
)

// GetBriefing implements the RPC. It takes turns between the most important
// nodes and the most recent ones until the text is full.
func (s *Service) GetBriefing(ctx context.Context, req *cortexv1.GetBriefingRequest) (*cortexv1.GetBriefingResponse, error) {
	budget := int(cmp.Or(req.GetMaxBytes(), defaultBriefing))
	if budget < minBriefing || budget > maxBriefing {
		return nil, fault.Invalid("max_bytes", "is %d; give a size from %d to %d", budget, minBriefing, maxBriefing)
	}
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	filter := pass.Filter(gate.Read, "briefing")

	most := budget / shortestEntry
	var recent, important []storage.Header
	// The sort is stable and the scan newest first, so the newer of equals wins.
	rank := func() {
		slices.SortStableFunc(important, func(a, b storage.Header) int { return cmp.Compare(b.Importance, a.Importance) })
		important = important[:min(most, len(important))]
	}
	err := s.scan(ctx, filter, storage.NodeQuery{Descending: true}, func(headers []storage.Header) error {
		recent = append(recent, headers[:min(len(headers), most-len(recent))]...)
		if important = append(important, headers...); len(important) > 4*most {
			rank()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	rank()

	var chosen []storage.Header
	seen := idSet{}
	for i := range recent {
		for _, h := range [...]storage.Header{important[i], recent[i]} {
			if !seen.has(h.ID) {
				seen[h.ID], chosen = struct{}{}, append(chosen, h)
			}
		}
	}
	text := newDigest(budget)
	if err := s.open(ctx, filter, chosen, text.add); err != nil && !errors.Is(err, errEnough) {
		return nil, err
	}
	if err := filter.Done(ctx); err != nil {
		return nil, err
	}
	resp := &cortexv1.GetBriefingResponse{Markdown: text.String(), NodeIds: text.ids}
	rec := audit.New(pass.Caller(), "briefing.generated", "briefing", audit.Success())
	return resp, s.log.Write(ctx, rec.With("nodes", len(text.ids)).With("bytes", len(resp.GetMarkdown())))
}
