package grpcapi

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
)

// healthPoll is how soon a watcher learns of a change.
const healthPoll = 250 * time.Millisecond

// healthService answers from the host's readiness at that moment, where the
// stock server would have to be told of each change.
type healthService struct {
	grpc_health_v1.UnimplementedHealthServer
	server *grpc.Server
	ready  func() error
}

func registerHealth(server *grpc.Server, ready func() error) {
	grpc_health_v1.RegisterHealthServer(server, &healthService{server: server, ready: ready})
}

func (h *healthService) status(service string) grpc_health_v1.HealthCheckResponse_ServingStatus {
	if service != "" {
		if _, known := h.server.GetServiceInfo()[service]; !known {
			return grpc_health_v1.HealthCheckResponse_SERVICE_UNKNOWN
		}
	}
	if h.ready() != nil {
		return grpc_health_v1.HealthCheckResponse_NOT_SERVING
	}
	return grpc_health_v1.HealthCheckResponse_SERVING
}

func (h *healthService) Check(_ context.Context, req *grpc_health_v1.HealthCheckRequest) (*grpc_health_v1.HealthCheckResponse, error) {
	now := h.status(req.GetService())
	if now == grpc_health_v1.HealthCheckResponse_SERVICE_UNKNOWN {
		return nil, status.Error(codes.NotFound, "unknown service; leave the name empty to ask about the host")
	}
	return &grpc_health_v1.HealthCheckResponse{Status: now}, nil
}

func (h *healthService) Watch(req *grpc_health_v1.HealthCheckRequest, stream grpc_health_v1.Health_WatchServer) error {
	tick := time.NewTicker(healthPoll)
	defer tick.Stop()
	for sent := grpc_health_v1.HealthCheckResponse_UNKNOWN; ; {
		if now := h.status(req.GetService()); now != sent {
			if err := stream.Send(&grpc_health_v1.HealthCheckResponse{Status: now}); err != nil {
				return err
			}
			sent = now
		}
		select {
		case <-stream.Context().Done():
			return status.FromContextError(stream.Context().Err()).Err()
		case <-tick.C:
		}
	}
}
