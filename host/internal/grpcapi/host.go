package grpcapi

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/retention"
)

type hostService struct {
	cortexv1.UnimplementedHostServiceServer
	status  func(context.Context) *cortexv1.GetStatusResponse
	sweeper *retention.Sweeper
}

// NewHostService returns cortex.v1.HostService.
func NewHostService(status func(context.Context) *cortexv1.GetStatusResponse, sweeper *retention.Sweeper) cortexv1.HostServiceServer {
	return &hostService{status: status, sweeper: sweeper}
}

func (s *hostService) GetStatus(ctx context.Context, _ *cortexv1.GetStatusRequest) (*cortexv1.GetStatusResponse, error) {
	return s.status(ctx), nil
}

func (s *hostService) Sweep(ctx context.Context, req *cortexv1.SweepRequest) (*cortexv1.SweepResponse, error) {
	r, err := s.sweeper.Sweep(ctx, req.GetDryRun())
	if err != nil {
		return nil, err
	}
	resp := &cortexv1.SweepResponse{
		DryRun: req.GetDryRun(), Expired: r.Expired, Evicted: r.Evicted, HardDeleted: r.HardDeleted,
		Spared: r.Spared, EdgesDecayed: r.EdgesDecayed, EdgesPruned: r.EdgesPruned,
	}
	for _, n := range r.Nodes {
		resp.Nodes = append(resp.Nodes, &cortexv1.SweptNode{Id: n.ID.String(), Kind: n.Kind, Namespace: n.Namespace, Fate: n.Fate})
	}
	return resp, nil
}
