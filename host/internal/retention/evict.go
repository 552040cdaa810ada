package retention

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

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
func (s *Sweeper) Plan(ctx context.Context, scorer Scorer) ([]storage.Header, error) {
	return s.begin(ctx, &s.opts.Registry.Config().Retention, true).choose(ctx, scorer)
}

func (w *sweep) evict(ctx context.Context, scorer Scorer, version string) error {
	nodes, err := w.choose(ctx, scorer)
	if err != nil {
		return err
	}
	return w.take(ctx, fateEvicted, version, nodes)
}

// candidate is a scored node.
type candidate struct {
	storage.Header
	score float64
	// tier is 1 for a kind that is kept for ever, which goes last.
	tier int
}

// choose scores every live node before any is evicted, so that a policy that
// fails part of the way evicts nothing. It holds at most twice the excess.
func (w *sweep) choose(ctx context.Context, scorer Scorer) ([]storage.Header, error) {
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

	var lowest []*candidate
	// The walk is oldest first and the sort is stable, which settles ties.
	trim := func() {
		slices.SortStableFunc(lowest, func(a, b *candidate) int { return cmp.Or(cmp.Compare(a.tier, b.tier), cmp.Compare(a.score, b.score)) })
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
			c := &candidate{Header: nodes[i], score: score.Value}
			if ttl, explicit := w.rules.TTL(c.Kind); explicit && ttl == 0 {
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
	chosen := make([]storage.Header, len(lowest))
	for i, c := range lowest {
		chosen[i] = c.Header
	}
	return chosen, nil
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
