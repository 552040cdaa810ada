package graph

import (
	"cmp"
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// CreateNode implements the RPC.
func (s *Service) CreateNode(ctx context.Context, req *cortexv1.CreateNodeRequest) (*cortexv1.Node, error) {
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	n, err := s.draft(ctx, pass, req.GetNode())
	if err != nil {
		return nil, err
	}
	if err := admit(ctx, pass, n); err != nil {
		return nil, err
	}
	var existing storage.Node
	err = s.store.UpdateNodes(ctx, []uuid.UUID{n.ID}, func(tx *storage.Tx) error {
		stored, err := tx.Node(n.ID)
		if errors.Is(err, storage.ErrNotFound) {
			return s.insertNode(tx, pass, n)
		}
		existing = stored
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case existing.ID != n.ID:
		return s.nodeMessage(n), nil
	case sameContent(&existing, n) && existing.DeletedAt.IsZero():
		// A retry gets the first answer again, and so learns nothing new.
		n.CreatedAt, n.UpdatedAt = existing.CreatedAt, existing.CreatedAt
		return s.nodeMessage(n), nil
	}
	return nil, errTaken(n.ID.String())
}

// draft makes a new node of what a caller may set, with the defaults.
func (s *Service) draft(ctx context.Context, pass *gate.Pass, m *cortexv1.Node) (*storage.Node, error) {
	if m == nil {
		return nil, fault.Invalid("node", "is missing; give at least a kind and a title")
	}
	id, err := newID(m.GetId())
	if err != nil {
		return nil, err
	}
	now, access := s.now(), pass.Access()
	n := &storage.Node{
		Header: storage.Header{
			ID: id, Kind: m.GetKind(), Tags: m.GetTags(), Importance: orDefault(m.Importance, 0.5),
			Namespace:  m.GetNamespace(),
			Collection: cmp.Or(m.GetCollection(), access.DefaultCollection),
			Owner:      cmp.Or(m.GetOwner(), pass.Caller().ID),
			Version:    1, CreatedAt: now, UpdatedAt: now,
		},
		Title: m.GetTitle(), Body: m.GetBody(), Metadata: m.GetMetadata(),
	}
	if n.Namespace == "" {
		n.Namespace = pass.DefaultNamespace(ctx)
	}
	if n.Collection == access.Lifecycle.Collection {
		n.State = access.Lifecycle.Initial
	}
	return n, normalize(n)
}

// admit asks the gate about a new node.
func admit(ctx context.Context, pass *gate.Pass, n *storage.Node) error {
	if n.Collection == pass.Access().Lifecycle.Collection {
		return pass.Place(ctx, gate.Propose, &n.Header)
	}
	return pass.Place(ctx, gate.Write, &n.Header)
}

func (s *Service) insertNode(tx *storage.Tx, pass *gate.Pass, n *storage.Node) error {
	if err := tx.PutNode(n); err != nil {
		return err
	}
	return s.log.AppendNode(tx, record(pass, "node.created", n.ID), nil, n)
}

func errTaken(id string) error {
	return fault.New(fault.AlreadyExists, "id %s is taken; choose another, or leave it out to have one made", id)
}
