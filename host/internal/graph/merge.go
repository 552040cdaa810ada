package graph

import (
	"context"
	"maps"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// MergeNodes implements the RPC. It needs read and write on the node that is
// kept, and read, write and delete on the other, whose edges it takes away.
func (s *Service) MergeNodes(ctx context.Context, req *cortexv1.MergeNodesRequest) (*cortexv1.Node, error) {
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.Node, error) {
		keep, err := s.loadLive(ctx, pass, gate.Read, "keep_id", req.GetKeepId())
		if err != nil {
			return nil, err
		}
		drop, err := s.loadLive(ctx, pass, gate.Read, "drop_id", req.GetDropId())
		if err != nil {
			return nil, err
		}
		if keep.ID == drop.ID {
			return nil, fault.Invalid("drop_id", "is the node to keep; name two different nodes")
		}
		if err := pass.Node(ctx, gate.Write, &keep.Header); err != nil {
			return nil, err
		}
		for _, action := range []string{gate.Delete, gate.Write} {
			if err := pass.Node(ctx, action, &drop.Header); err != nil {
				return nil, err
			}
		}
		next := merged(keep, drop)
		if err := revise(ctx, pass, keep, next); err != nil {
			return nil, err
		}
		var after *storage.Node
		err = s.store.Update(ctx, func(tx *storage.Tx) error {
			if after, err = s.change(tx, &keep.Header, record(pass, "node.merged", keep.ID).About(drop.ID), replaceWith(next)); err != nil {
				return err
			}
			deleted := record(pass, "node.deleted", drop.ID).With("cause", "merged").About(keep.ID)
			if _, err := s.change(tx, &drop.Header, deleted, deleteAt(after.UpdatedAt)); err != nil {
				return err
			}
			return eachEdge(tx, drop.ID, func(e *storage.Edge) error { return s.moveEdge(tx, pass, *e, drop.ID, keep.ID) })
		})
		if err != nil {
			return nil, err
		}
		return s.nodeMessage(after), nil
	})
}

func merged(keep, drop *storage.Node) *storage.Node {
	next := *keep
	next.Tags = unite(keep.Tags, drop.Tags)
	next.Importance = max(keep.Importance, drop.Importance)
	next.Metadata = map[string]string{}
	maps.Copy(next.Metadata, drop.Metadata)
	maps.Copy(next.Metadata, keep.Metadata)
	return &next
}

// moveEdge gives an edge another end, on record as its deletion and creation.
// An edge between the two nodes goes, and of two that become alike the heavier stays.
func (s *Service) moveEdge(tx *storage.Tx, pass *gate.Pass, e storage.Edge, from, to uuid.UUID) error {
	if err := s.removeEdge(tx, pass, &e); err != nil {
		return err
	}
	if e.From == from {
		e.From = to
	} else {
		e.To = to
	}
	if e.From == e.To {
		return nil
	}
	twin, created, err := s.insertEdge(tx, pass, &e)
	if err != nil || created || twin.Weight >= e.Weight {
		return err
	}
	if err := s.removeEdge(tx, pass, &twin); err != nil {
		return err
	}
	_, _, err = s.insertEdge(tx, pass, &e)
	return err
}
