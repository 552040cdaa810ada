package retention

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/storage"
)

// minDecay is the share of its weight that an edge must have lost before it is
// written again. The loss is not forgotten: it counts from the last write.
const minDecay = 0.001

// decay lowers edge weights by the time that has passed, however often it runs.
func (w *sweep) decay(ctx context.Context) error {
	if w.rules.EdgeDecay.HalfLife == 0 {
		return nil
	}
	for after := uuid.Nil; ; {
		var edges []storage.Edge
		err := w.Store.View(ctx, func(r *storage.Reader) (err error) {
			edges, err = r.Edges(after, 4*chunk)
			return err
		})
		if err != nil || len(edges) == 0 {
			return err
		}
		after = edges[len(edges)-1].ID

		var done Counts
		edges = slices.DeleteFunc(edges, func(e storage.Edge) bool { return w.fade(&e, &done) == unchanged })
		if len(edges) > 0 && !w.dryRun {
			done = Counts{}
			if err := w.Store.Update(ctx, func(tx *storage.Tx) error { return w.stageDecay(tx, edges, &done) }); err != nil {
				return err
			}
		}
		w.report.add(done)
	}
}

// fading is what time has done to an edge.
type fading int

const (
	unchanged fading = iota
	decayed
	pruned
)

// fade brings an edge's weight up to now, and counts the outcome.
func (w *sweep) fade(e *storage.Edge, done *Counts) fading {
	since := e.DecayedAt
	if since.IsZero() {
		since = e.CreatedAt
	}
	left := math.Exp2(-max(0, w.now.Sub(since).Seconds()) / w.rules.EdgeDecay.HalfLife.Std().Seconds())
	e.Weight, e.DecayedAt = e.Weight*left, w.now
	switch {
	case e.Weight < w.rules.EdgeDecay.PruneBelow:
		done.EdgesPruned++
		return pruned
	case left <= 1-minDecay && e.Weight > 0:
		done.EdgesDecayed++
		return decayed
	}
	return unchanged
}

// stageDecay writes one record for all the edges that decayed, and one for
// each that is pruned.
func (w *sweep) stageDecay(tx *storage.Tx, due []storage.Edge, done *Counts) error {
	ids := make([]uuid.UUID, len(due))
	for i := range due {
		ids[i] = due[i].ID
	}
	if err := tx.Prefetch(nil, ids); err != nil {
		return err
	}
	engine := w.actor("decay-engine")
	for _, id := range ids {
		e, err := tx.Edge(id)
		if errors.Is(err, storage.ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		switch w.fade(&e, done) {
		case decayed:
			err = tx.PutEdge(&e)
		case pruned:
			if err = tx.DeleteEdge(id); err == nil {
				err = w.Log.Append(tx, graph.DescribeEdge(audit.New(engine, "edge.pruned", id.String(), audit.Success()), &e))
			}
		case unchanged:
		}
		if err != nil {
			return err
		}
	}
	if done.EdgesDecayed == 0 {
		return nil
	}
	return w.Log.Append(tx, audit.New(engine, "edge.decayed", "edges", audit.Success()).
		With("edges", done.EdgesDecayed).With("half_life", w.rules.EdgeDecay.HalfLife.String()).
		With("first", ids[0].String()).With("last", ids[len(ids)-1].String()))
}
