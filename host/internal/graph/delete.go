package graph

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// DeleteNode implements the RPC.
func (s *Service) DeleteNode(ctx context.Context, req *cortexv1.DeleteNodeRequest) (*cortexv1.DeleteNodeResponse, error) {
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.DeleteNodeResponse, error) {
		n, err := s.loadLive(ctx, pass, gate.Delete, "id", req.GetId())
		if err != nil {
			return nil, err
		}
		if err := expect(req.GetExpectedVersion(), n); err != nil {
			return nil, err
		}
		now := s.now()
		err = s.store.UpdateNodes(ctx, []uuid.UUID{n.ID}, func(tx *storage.Tx) error {
			_, err := s.change(tx, &n.Header, record(pass, "node.deleted", n.ID), deleteAt(now))
			return err
		})
		if err != nil {
			return nil, err
		}
		return &cortexv1.DeleteNodeResponse{Id: n.ID.String(), DeletedAt: timestamp(now)}, nil
	})
}

func deleteAt(t time.Time) func(*storage.Node) {
	return func(n *storage.Node) { n.DeletedAt = t }
}

// RestoreNode implements the RPC.
func (s *Service) RestoreNode(ctx context.Context, req *cortexv1.RestoreNodeRequest) (*cortexv1.Node, error) {
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.Node, error) {
		n, err := s.load(ctx, pass, "id", req.GetId())
		if err != nil {
			return nil, err
		}
		if err := pass.Node(ctx, gate.Restore, &n.Header); err != nil {
			return nil, err
		}
		if n.DeletedAt.IsZero() {
			return nil, fault.New(fault.FailedPrecondition, "node %s is not deleted, so there is nothing to restore", n.ID)
		}
		return s.edit(ctx, pass, &n.Header, record(pass, "node.restored", n.ID), deleteAt(time.Time{}))
	})
}

// PurgeNode implements the RPC.
func (s *Service) PurgeNode(ctx context.Context, req *cortexv1.PurgeNodeRequest) (*cortexv1.PurgeNodeResponse, error) {
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.PurgeNodeResponse, error) {
		n, err := s.load(ctx, pass, "id", req.GetId())
		if err != nil {
			return nil, err
		}
		if err := pass.Node(ctx, gate.Purge, &n.Header); err != nil {
			return nil, err
		}
		err = s.store.UpdateNodes(ctx, []uuid.UUID{n.ID}, func(tx *storage.Tx) error {
			if err := unchanged(tx, &n.Header); err != nil {
				return err
			}
			return Purge(tx, s.log, record(pass, "node.hard_deleted", n.ID), n)
		})
		if err != nil {
			return nil, err
		}
		return &cortexv1.PurgeNodeResponse{Id: n.ID.String()}, nil
	})
}

// Purge removes a node and its edges for good. The record does not count the
// edges: its actor may not be able to see them all.
func Purge(tx *storage.Tx, log *audit.Log, rec *audit.Record, n *storage.Node) error {
	err := eachEdge(tx, n.ID, func(e *storage.Edge) error {
		// The other end may have been purged earlier in this transaction.
		if err := tx.DeleteEdge(e.ID); !errors.Is(err, storage.ErrNotFound) {
			return err
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := tx.DeleteNode(n.ID); err != nil {
		return err
	}
	return log.AppendNode(tx, rec, n, nil)
}

// eachEdge visits the edges that a node had when the transaction began.
func eachEdge(tx *storage.Tx, node uuid.UUID, visit func(*storage.Edge) error) error {
	for after := uuid.Nil; ; {
		edges, err := tx.EdgesOf(node, storage.Both, after, batchSize)
		if err != nil || len(edges) == 0 {
			return err
		}
		for i := range edges {
			if err := visit(&edges[i]); err != nil {
				return err
			}
		}
		after = edges[len(edges)-1].ID
	}
}
