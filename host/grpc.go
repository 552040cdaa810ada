package host

import (
	"context"

	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/host/internal/grpcapi"
)

// newGRPCServer returns a server with every service. draining ends when the
// host begins to stop.
func (h *Host) newGRPCServer(draining context.Context, extra ...grpc.ServerOption) *grpc.Server {
	s := grpcapi.NewServer(grpcapi.ServerOptions{
		Identity: h.identity, Log: h.log, Recording: h.log.Ready, Deciding: h.registry.Ready,
		Draining: draining, Observe: h.metrics.RPC, Logger: h.opts.Logger.Named("grpc"),
	}, extra...)
	cortexv1.RegisterGraphServiceServer(s, graph.New(h.store, h.gate, h.log, h.reads, h.opts.Now))
	cortexv1.RegisterCheckServiceServer(s, grpcapi.NewCheckService(h.gate))
	cortexv1.RegisterHostServiceServer(s, grpcapi.NewHostService(h.status, h.sweeper))
	cortexv1.RegisterTokenServiceServer(s, grpcapi.NewTokenService(h.identity))
	cortexv1.RegisterRoleServiceServer(s, grpcapi.NewRoleService(h.identity, h.gate))
	cortexv1.RegisterGrantServiceServer(s, grpcapi.NewGrantService(h.grants))
	cortexv1.RegisterRequestServiceServer(s, grpcapi.NewRequestService(h.grants))
	cortexv1.RegisterSecurityServiceServer(s, grpcapi.NewSecurityService(h.store, h.log))
	cortexv1.RegisterBackupServiceServer(s, grpcapi.NewBackupService(h.store, h.log))
	cortexv1.RegisterAuditServiceServer(s, grpcapi.NewAuditService(h.log, func(ctx context.Context) audit.Pass { return h.gate.Enter(ctx) }))
	cortexv1.RegisterPluginServiceServer(s, grpcapi.NewPluginService(h.registry, h.log, h.sweeper))
	return s
}
