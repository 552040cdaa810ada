package retention

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// maxListed bounds the nodes that a dry run names.
const maxListed = 10_000

// What a sweep does to a node.
const (
	fateExpired     = "expired"
	fateEvicted     = "evicted"
	fateHardDeleted = "hard_deleted"
)

// Counts says how much a sweep did, or would do.
type Counts struct {
	Expired, Evicted, HardDeleted, Spared, EdgesDecayed, EdgesPruned uint64
}

// Report is the outcome of one sweep.
type Report struct {
	Counts
	// Nodes is filled by a dry run only.
	Nodes []Swept
}

// Swept is a node that a sweep would take.
type Swept struct {
	ID                    uuid.UUID
	Kind, Namespace, Fate string
}

func (c *Counts) add(more Counts) {
	c.Expired += more.Expired
	c.Evicted += more.Evicted
	c.HardDeleted += more.HardDeleted
	c.Spared += more.Spared
	c.EdgesDecayed += more.EdgesDecayed
	c.EdgesPruned += more.EdgesPruned
}

// count notes that some nodes have met a fate.
func (c *Counts) count(fate string, nodes int) {
	switch fate {
	case fateExpired:
		c.Expired += uint64(nodes)
	case fateEvicted:
		c.Evicted += uint64(nodes)
	default:
		c.HardDeleted += uint64(nodes)
	}
}

// list notes what a dry run would do.
func (r *Report) list(fate string, nodes []storage.Header) {
	r.count(fate, len(nodes))
	for _, h := range nodes[:min(len(nodes), maxListed-len(r.Nodes))] {
		r.Nodes = append(r.Nodes, Swept{ID: h.ID, Kind: h.Kind, Namespace: h.Namespace, Fate: fate})
	}
}

// log records a sweep, unless it ran in the background and had nothing to do.
func (w *sweep) log(ctx context.Context, failure error) error {
	c := w.report.Counts
	if (w.asker.Kind == caller.System && c == Counts{}) && (failure == nil || ctx.Err() != nil) {
		return nil
	}
	outcome := audit.Success()
	if failure != nil {
		outcome = audit.Failure(string(fault.KindOf(failure)), failure.Error())
		if f, ok := errors.AsType[*fault.Error](failure); ok && f.Code != "" {
			outcome.Code = f.Code
		}
	}
	return w.Log.Write(context.WithoutCancel(ctx), audit.New(w.asker, "retention.swept", "nodes", outcome).
		With("dry_run", w.dryRun).With("expired", c.Expired).With("evicted", c.Evicted).
		With("hard_deleted", c.HardDeleted).With("spared", c.Spared).
		With("edges_decayed", c.EdgesDecayed).With("edges_pruned", c.EdgesPruned))
}
