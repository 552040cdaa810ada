package retention

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Scorer is a version of the eviction slot.
type Scorer interface {
	Score(context.Context, *abi.EvictionRequest, *abi.EvictionAnswer) error
}

// Plan returns the nodes that a Scorer would have evicted now, first one first.
func (s *Sweeper) Plan(ctx context.Context, scorer Scorer) (planned []storage.Header, err error) {
	err = s.begin(ctx, &s.opts.Registry.Config().Retention, true).victims(ctx, scorer, func(nodes []storage.Header) error {
		planned = append(planned, nodes...)
		return nil
	})
	return planned, err
}

func (w *sweep) evict(ctx context.Context, scorer Scorer, version string) error {
	return w.victims(ctx, scorer, func(nodes []storage.Header) error { return w.take(ctx, fateEvicted, version, nodes) })
}

// candidate is a scored node. It is small, since a sweep may hold millions.
type candidate struct {
	id      uuid.UUID
	version uint64
	created int64
	score   float64
	// tier is 1 for a kind that is kept for ever, which goes last.
	tier int8
}

// victims visits, in chunks, the chosen nodes that are still as they were scored.
func (w *sweep) victims(ctx context.Context, scorer Scorer, visit func([]storage.Header) error) error {
	chosen, err := w.choose(ctx, scorer)
	if err != nil {
		return err
	}
	for part := range slices.Chunk(chosen, chunk) {
		ids := make([]uuid.UUID, len(part))
		for i, c := range part {
			ids[i] = c.id
		}
		var stored map[uuid.UUID]storage.Header
		err := w.Store.View(ctx, func(r *storage.Reader) (err error) {
			stored, err = r.HeadersByID(ids)
			return err
		})
		if err != nil {
			return err
		}
		nodes := make([]storage.Header, 0, len(part))
		for _, c := range part {
			if h, ok := stored[c.id]; ok && h.Version == c.version && h.CreatedAt.UnixMicro() == c.created {
				nodes = append(nodes, h)
			} else {
				w.report.Spared++
			}
		}
		if err := visit(nodes); err != nil {
			return err
		}
	}
	return nil
}

// choose scores every live node before any is evicted, so that a policy that
// fails part of the way evicts nothing. It holds at most twice the excess.
func (w *sweep) choose(ctx context.Context, scorer Scorer) ([]candidate, error) {
	totals, excess, err := w.census(ctx)
	if err != nil || excess <= 0 {
		return nil, err
	}
	if err := w.Reads.Flush(ctx); err != nil {
		return nil, err
	}
	req := abi.EvictionRequest{Time: w.now}
	for _, namespace := range slices.Sorted(maps.Keys(totals)) {
		req.Totals = append(req.Totals, abi.NamespaceTotal{Namespace: namespace, Nodes: totals[namespace]})
	}

	var lowest []candidate
	// The walk is oldest first and the sort is stable, which settles ties.
	trim := func() {
		slices.SortStableFunc(lowest, func(a, b candidate) int { return cmp.Or(cmp.Compare(a.tier, b.tier), cmp.Compare(a.score, b.score)) })
		lowest = slices.Delete(lowest, min(excess, len(lowest)), len(lowest))
	}
	ranks := map[string]uint64{}
	var answer abi.EvictionAnswer
	err = w.walkUnexpired(ctx, func(nodes []storage.Header) error {
		req.Nodes = req.Nodes[:0]
		for i := range nodes {
			req.Nodes = append(req.Nodes, offer(&nodes[i], ranks[nodes[i].Namespace]))
			ranks[nodes[i].Namespace]++
		}
		if err := scorer.Score(ctx, &req, &answer); err != nil {
			return scoringFailed(err)
		}
		for i, score := range answer.Scores {
			if score.Keep {
				continue
			}
			h := &nodes[i]
			c := candidate{id: h.ID, version: h.Version, created: h.CreatedAt.UnixMicro(), score: score.Value}
			if ttl, explicit := w.rules.TTL(h.Kind); explicit && ttl == 0 {
				c.tier = 1
			}
			lowest = append(lowest, c)
		}
		if len(lowest) >= 2*excess {
			trim()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	trim()
	return lowest, nil
}

// census counts the live nodes by namespace, if there are too many.
func (w *sweep) census(ctx context.Context) (totals map[string]uint64, excess int, err error) {
	limit := w.rules.MaxNodes.Limit
	if limit == 0 {
		return nil, 0, nil
	}
	var counts storage.Counts
	err = w.Store.View(ctx, func(r *storage.Reader) (err error) {
		counts, err = r.Counts()
		return err
	})
	if err != nil || counts.Live <= limit {
		return nil, 0, err
	}
	totals, excess = map[string]uint64{}, -int(limit)
	err = w.walkUnexpired(ctx, func(nodes []storage.Header) error {
		for i := range nodes {
			totals[nodes[i].Namespace]++
		}
		excess += len(nodes)
		return nil
	})
	return totals, excess, err
}

// walkUnexpired leaves out the nodes that a dry run has only pretended to expire.
func (w *sweep) walkUnexpired(ctx context.Context, visit func([]storage.Header) error) error {
	return w.walk(ctx, storage.NodeQuery{}, func(nodes []storage.Header) error {
		if nodes = slices.DeleteFunc(nodes, func(h storage.Header) bool { return w.expired(&h) }); len(nodes) == 0 {
			return nil
		}
		return visit(nodes)
	})
}

func offer(h *storage.Header, rank uint64) abi.NodeHeader {
	return abi.NodeHeader{
		ID: h.ID.String(), Kind: h.Kind, Namespace: h.Namespace, Collection: h.Collection, Owner: h.Owner,
		State: h.State, Tags: h.Tags, Importance: h.Importance, CreatedAt: h.CreatedAt, UpdatedAt: h.UpdatedAt,
		LastAccessedAt: h.LastAccessedAt, AccessCount: h.AccessCount, NamespaceRank: rank,
	}
}

func scoringFailed(err error) error {
	failure := fault.New(fault.FailedPrecondition,
		"the eviction policy failed, so nothing was evicted: %w; load another or run `cortex plugin rollback eviction`", err)
	if f, ok := errors.AsType[*sandbox.Fault](err); ok {
		failure.Code = f.Code
	}
	return failure
}
