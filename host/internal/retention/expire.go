package retention

import (
	"context"
	"maps"
	"slices"

	"github.com/cortex-host/cortex/storage"
)

// expire soft-deletes the nodes that are older than their kind's TTL.
func (w *sweep) expire(ctx context.Context) error {
	// "" stands for every kind that has no TTL of its own.
	for _, kind := range append(slices.Sorted(maps.Keys(w.rules.ByKind)), "") {
		ttl, _ := w.rules.TTL(kind)
		if ttl == 0 {
			continue
		}
		q := storage.NodeQuery{Kind: kind, CreatedBefore: w.now.Add(-ttl)}
		err := w.walk(ctx, q, func(nodes []storage.Header) error {
			return w.take(ctx, fateExpired, "", slices.DeleteFunc(nodes, func(h storage.Header) bool {
				_, explicit := w.rules.TTL(h.Kind)
				return kind == "" && explicit
			}))
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *sweep) expired(h *storage.Header) bool {
	ttl, _ := w.rules.TTL(h.Kind)
	return ttl != 0 && h.CreatedAt.Before(w.now.Add(-ttl))
}

// purge removes the nodes whose grace period is over.
func (w *sweep) purge(ctx context.Context) error {
	deadline := w.now.Add(-w.rules.GraceDays.Std())
	return w.walk(ctx, storage.NodeQuery{Deleted: true}, func(nodes []storage.Header) error {
		return w.take(ctx, fateHardDeleted, "", slices.DeleteFunc(nodes, func(h storage.Header) bool { return h.DeletedAt.After(deadline) }))
	})
}
