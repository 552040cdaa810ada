// Package grpcapi puts the host's services on a gRPC server. Every call passes
// the same interceptors, which enforce the access rule that its RPC declares,
// record failures and turn errors into statuses. It may import the host's
// other internal packages.
package grpcapi

import (
	"context"
	"runtime"
	"time"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/identity"
)

// maxMessage is well over the largest valid request, so that an oversized body
// is still answered by name.
const maxMessage = 16 << 20

// ServerOptions holds what the interceptors work with; all of it is required.
type ServerOptions struct {
	Identity *identity.Service
	Log      *audit.Log
	// Recording fails while the store is not current or the log cannot be
	// written. Then nobody is served.
	Recording func() error
	// Deciding fails while a policy cannot answer. Then only the operator is
	// served, who may mend it.
	Deciding func() error
	// Draining ends when the host begins to stop.
	Draining context.Context
	// Observe hears of each finished call.
	Observe func(method string, code codes.Code, took time.Duration)
	Logger  hclog.Logger
}

// NewServer returns a server with health and reflection, for services to be
// registered on.
func NewServer(opts ServerOptions, extra ...grpc.ServerOption) *grpc.Server {
	i := &interceptor{ServerOptions: opts, rules: declaredRules()}
	server := grpc.NewServer(append([]grpc.ServerOption{
		grpc.UnaryInterceptor(i.unary),
		grpc.StreamInterceptor(i.stream),
		grpc.MaxRecvMsgSize(maxMessage),
		grpc.MaxConcurrentStreams(1024),
		// Workers keep their grown stacks, which new goroutines would grow again for each call.
		grpc.NumStreamWorkers(uint32(64 * runtime.GOMAXPROCS(0))),
		grpc.WaitForHandlers(true),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 10 * time.Second, PermitWithoutStream: true}),
	}, extra...)...)
	registerHealth(server, i.ready)
	reflection.Register(server)
	return server
}
