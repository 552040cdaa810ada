package graph

import (
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

var directions = map[string]storage.Direction{"": storage.Both, "both": storage.Both, "out": storage.Outgoing, "in": storage.Incoming}

// ListEdges implements the RPC.
func (s *Service) ListEdges(ctx context.Context, req *cortexv1.ListEdgesRequest) (*cortexv1.ListEdgesResponse, error) {
	direction, ok := directions[strings.ToLower(req.GetDirection())]
	if !ok {
		return nil, fault.Invalid("direction", "is %.64q; use \"out\", \"in\", or leave it out for both", req.GetDirection())
	}
	cursor, err := parsePageToken(edgePages, req.GetPageToken())
	if err != nil {
		return nil, err
	}
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	n, err := s.loadLive(ctx, pass, gate.Read, "node_id", req.GetNodeId())
	if err != nil {
		return nil, err
	}

	filter := pass.Filter(gate.Read, n.ID.String())
	size := pageSize(req.GetPageSize())
	var edges []storage.Edge
	for after := cursor.ID; len(edges) <= size; {
		batch, err := read(ctx, s, func(r *storage.Reader) ([]storage.Edge, error) { return r.EdgesOf(n.ID, direction, after, batchSize) })
		if err != nil {
			return nil, err
		}
		if len(batch) == 0 {
			break
		}
		after = batch[len(batch)-1].ID
		batch = slices.DeleteFunc(batch, func(e storage.Edge) bool { return req.GetRelation() != "" && e.Relation != req.GetRelation() })
		if batch, err = s.reachable(ctx, filter, n.ID, batch); err != nil {
			return nil, err
		}
		edges = append(edges, batch...)
	}

	resp := &cortexv1.ListEdgesResponse{}
	if len(edges) > size {
		edges = edges[:size]
		resp.NextPageToken = pageToken(edgePages, storage.Cursor{ID: edges[size-1].ID})
	}
	for i := range edges {
		resp.Edges = append(resp.Edges, edgeMessage(&edges[i]))
	}
	return resp, filter.Done(ctx)
}

// reachable keeps those of a node's edges whose other end is live and readable.
func (s *Service) reachable(ctx context.Context, filter *gate.Filter, node uuid.UUID, edges []storage.Edge) ([]storage.Edge, error) {
	other := func(e *storage.Edge) uuid.UUID {
		if e.From == node {
			return e.To
		}
		return e.From
	}
	ids := make([]uuid.UUID, len(edges))
	for i := range edges {
		ids[i] = other(&edges[i])
	}
	ends, err := read(ctx, s, func(r *storage.Reader) (map[uuid.UUID]storage.Header, error) { return r.HeadersByID(ids) })
	if err != nil {
		return nil, err
	}
	live := make([]storage.Header, 0, len(ends))
	for _, h := range ends {
		if h.DeletedAt.IsZero() {
			live = append(live, h)
		}
	}
	if live, err = filter.Keep(ctx, live); err != nil {
		return nil, err
	}
	readable := idSet{}
	for i := range live {
		readable[live[i].ID] = struct{}{}
	}
	return slices.DeleteFunc(edges, func(e storage.Edge) bool { return !readable.has(other(&e)) }), nil
}
