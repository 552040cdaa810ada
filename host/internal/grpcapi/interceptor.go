package grpcapi

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/internal/fault"
)

type interceptor struct {
	ServerOptions
	rules map[string]rule
}

func (i *interceptor) ready() error { return cmp.Or(i.Draining.Err(), i.Recording(), i.Deciding()) }

func (i *interceptor) unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (resp any, err error) {
	if public(info.FullMethod) {
		return handler(ctx, req)
	}
	err = i.serve(ctx, info.FullMethod, req, func(ctx context.Context) (err error) {
		resp, err = handler(ctx, req)
		return err
	})
	return resp, err
}

// serve takes a call from its credentials to its status.
func (i *interceptor) serve(ctx context.Context, method string, req any, handle func(context.Context) error) error {
	start := time.Now()
	who, err := i.identify(ctx, method)
	if err == nil {
		ctx = caller.With(ctx, who)
		if err = i.admit(ctx, who, method); err == nil {
			err = guard(ctx, handle)
		}
		if err != nil {
			err = i.recordFailure(ctx, who, method, req, err)
		}
	}
	err = i.toStatus(who, method, err)
	i.Observe(method, status.Code(err), time.Since(start))
	return err
}

// identify needs a current store, or a revoked token might still pass. The
// operator's token is not in the store, so the operator can still use status
// and the log to learn what is wrong.
func (i *interceptor) identify(ctx context.Context, method string) (caller.Caller, error) {
	notReady := i.Recording()
	if notReady == nil {
		return i.Identity.Authenticate(ctx, credentialsOf(ctx))
	}
	if who, _ := i.Identity.Verify(credentialsOf(ctx)); who.Kind == caller.Operator && diagnostic(method) {
		return who, nil
	}
	return caller.Caller{}, notReady
}

// admit enforces the RPC's declared rule.
func (i *interceptor) admit(ctx context.Context, who caller.Caller, method string) error {
	rule := i.rules[method]
	switch {
	case rule.access == cortexv1.Access_ACCESS_UNSPECIFIED:
		return fault.New(fault.PermissionDenied, "%s declares no access rule, so nobody may call it", method)
	case who.Kind != caller.Operator && rule.access == cortexv1.Access_ACCESS_OPERATOR:
		return fault.New(fault.PermissionDenied, "only the operator may do this; send the operator token and no agent id")
	case who.Kind != caller.Operator:
		return i.Deciding()
	case rule.lookup && i.Recording() == nil:
		return i.Log.Decided(ctx, audit.New(who, "rpc.called", method, audit.Success()))
	}
	return nil
}

// guard keeps one call's panic from ending the host.
func guard(ctx context.Context, handle func(context.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return handle(ctx)
}

func credentialsOf(ctx context.Context) identity.Credentials {
	c := identity.Credentials{Header: func(name string) []string { return metadata.ValueFromIncomingContext(ctx, name) }}
	if p, ok := peer.FromContext(ctx); ok {
		c.PeerAddress = p.Addr.String()
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok {
			c.TLS = new(info.State)
		}
	}
	return c
}
