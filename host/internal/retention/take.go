package retention

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/storage"
)

// chunk is how many nodes or edges one short transaction reads or changes.
const chunk = 512

// walk visits what a query selects, oldest first, with no transaction open.
func (w *sweep) walk(ctx context.Context, q storage.NodeQuery, visit func([]storage.Header) error) error {
	q.Limit = chunk
	for {
		var nodes []storage.Header
		err := w.Store.View(ctx, func(r *storage.Reader) (err error) {
			nodes, err = r.Headers(q)
			return err
		})
		if err != nil || len(nodes) == 0 {
			return err
		}
		q.After = nodes[len(nodes)-1].Cursor()
		if err := visit(nodes); err != nil {
			return err
		}
	}
}

// take carries out a fate in chunks, and spares each node that has changed
// since it was chosen. policy is the version that chose them, if one did.
func (w *sweep) take(ctx context.Context, fate, policy string, nodes []storage.Header) error {
	if w.dryRun {
		w.report.list(fate, nodes)
		return nil
	}
	for chosen := range slices.Chunk(nodes, chunk) {
		var done Counts
		err := w.Store.Update(ctx, func(tx *storage.Tx) error { return w.stage(tx, fate, policy, chosen, &done) })
		if err != nil {
			return err
		}
		w.report.add(done)
	}
	return nil
}

func (w *sweep) stage(tx *storage.Tx, fate, policy string, chosen []storage.Header, done *Counts) error {
	ids := make([]uuid.UUID, len(chosen))
	for i := range chosen {
		ids[i] = chosen[i].ID
	}
	if err := tx.Prefetch(ids, nil); err != nil {
		return err
	}
	for i := range chosen {
		if fate == fateEvicted {
			// Agents may have made room by themselves meanwhile.
			if counts, err := tx.Counts(); err != nil || counts.Live <= w.rules.MaxNodes.Limit {
				return err
			}
		}
		n, err := tx.Node(chosen[i].ID)
		if errors.Is(err, storage.ErrNotFound) || (err == nil && !graph.SameVersion(&n.Header, &chosen[i])) {
			done.Spared++
			continue
		}
		if err != nil {
			return err
		}
		if fate == fateHardDeleted {
			err = graph.Purge(tx, w.Log, w.record("node.hard_deleted", &n).With("cause", "grace_ended"), &n)
		} else {
			err = w.softDelete(tx, &n, fate, policy)
		}
		if err != nil {
			return err
		}
		done.count(fate, 1)
	}
	return nil
}

func (w *sweep) softDelete(tx *storage.Tx, before *storage.Node, cause, policy string) error {
	after := *before
	after.Version++
	after.DeletedAt = w.now
	if err := tx.PutHeader(&after.Header); err != nil {
		return err
	}
	rec := w.record("node.deleted", before).With("cause", cause)
	if policy != "" {
		rec.With("policy_version", policy)
	}
	return w.Log.AppendNode(tx, rec, before, &after)
}

func (w *sweep) record(operation string, n *storage.Node) *audit.Record {
	return audit.New(w.actor("retention"), operation, n.ID.String(), audit.Success())
}
