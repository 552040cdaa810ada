package graph

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/storage"
)

// errEnough ends a scan early, without failure.
var errEnough = errors.New("enough")

// scan visits, batch by batch, the nodes that a query selects and the gate
// keeps. It is how every list, count and digest finds its nodes.
func (s *Service) scan(ctx context.Context, filter *gate.Filter, q storage.NodeQuery, visit func([]storage.Header) error) error {
	if !filter.Narrow(ctx, &q) {
		return nil
	}
	if q.Limit == 0 {
		q.Limit = batchSize
	}
	for {
		batch, err := read(ctx, s, func(r *storage.Reader) ([]storage.Header, error) { return r.Headers(q) })
		if err != nil || len(batch) == 0 {
			return err
		}
		last := len(batch) < q.Limit
		q.After, q.Limit = batch[len(batch)-1].Cursor(), batchSize
		if batch, err = filter.Keep(ctx, batch); err != nil {
			return err
		}
		if err := visit(batch); errors.Is(err, errEnough) {
			return nil
		} else if err != nil || last {
			return err
		}
	}
}

// bodyBatch bounds the memory that large bodies take at once.
const bodyBatch = 32

// open visits the whole nodes for headers that the gate has kept. One that has
// changed meanwhile is decided again; one that has gone is passed over.
func (s *Service) open(ctx context.Context, filter *gate.Filter, headers []storage.Header, visit func(*storage.Node) error) error {
	for chunk := range slices.Chunk(headers, bodyBatch) {
		nodes, err := read(ctx, s, func(r *storage.Reader) ([]storage.Node, error) {
			current, err := r.HeadersByID(idsOf(chunk))
			if err != nil {
				return nil, err
			}
			fresh := make([]storage.Header, 0, len(chunk))
			for i := range chunk {
				if h, ok := current[chunk[i].ID]; ok && h.DeletedAt.IsZero() == chunk[i].DeletedAt.IsZero() {
					fresh = append(fresh, h)
				}
			}
			return r.Nodes(fresh)
		})
		if err != nil {
			return err
		}
		for i := range nodes {
			n := &nodes[i]
			for chunk[0].ID != n.ID {
				chunk = chunk[1:]
			}
			if !SameVersion(&n.Header, &chunk[0]) {
				if kept, err := filter.Keep(ctx, []storage.Header{n.Header}); err != nil {
					return err
				} else if len(kept) == 0 {
					continue
				}
			}
			if err := visit(n); err != nil {
				return err
			}
		}
	}
	return nil
}

// idSet holds the nodes that a caller has been found to see.
type idSet map[uuid.UUID]struct{}

func (set idSet) has(id uuid.UUID) bool {
	_, ok := set[id]
	return ok
}

// edgesWithin visits the edges that have both ends in a set.
func (s *Service) edgesWithin(ctx context.Context, nodes idSet, visit func(*storage.Edge) error) error {
	for after := uuid.Nil; len(nodes) > 1; {
		edges, err := read(ctx, s, func(r *storage.Reader) ([]storage.Edge, error) { return r.Edges(after, 4*batchSize) })
		if err != nil || len(edges) == 0 {
			return err
		}
		for i := range edges {
			if e := &edges[i]; nodes.has(e.From) && nodes.has(e.To) {
				if err := visit(e); err != nil {
					return err
				}
			}
		}
		after = edges[len(edges)-1].ID
	}
	return nil
}

func idsOf(headers []storage.Header) []uuid.UUID {
	ids := make([]uuid.UUID, len(headers))
	for i := range headers {
		ids[i] = headers[i].ID
	}
	return ids
}
