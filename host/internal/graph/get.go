package graph

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
)

// GetNode implements the RPC.
func (s *Service) GetNode(ctx context.Context, req *cortexv1.GetNodeRequest) (*cortexv1.Node, error) {
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	n, err := s.load(ctx, pass, "id", req.GetId())
	if err != nil {
		return nil, err
	}
	live := n.DeletedAt.IsZero()
	if !live && !req.GetIncludeDeleted() {
		return nil, gate.NoNode(n.ID)
	}
	if err := pass.Node(ctx, gate.Read, &n.Header); err != nil {
		return nil, err
	}
	if live {
		s.reads.note(n.ID, s.now())
	}
	return s.nodeMessage(n), nil
}
