package host

import (
	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/grpcapi"
)

func init() {
	services = append(services, func(h *Host, s *grpc.Server) {
		cortexv1.RegisterPluginServiceServer(s, grpcapi.NewPluginService(h.registry, h.log, h.sweeper))
	})
}
