package grpcapi

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
)

func (i *interceptor) stream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	if endless(info.FullMethod) {
		defer context.AfterFunc(i.Draining, cancel)()
	}
	if public(info.FullMethod) {
		// Reflection waits in Recv, which only the end of the call interrupts.
		done := make(chan error, 1)
		go func() { done <- handler(server, stream) }()
		select {
		case err := <-done:
			return err
		case <-ctx.Done():
			return status.FromContextError(ctx.Err()).Err()
		}
	}
	return i.serve(ctx, info.FullMethod, nil, func(ctx context.Context) error {
		return handler(server, &checkedStream{ServerStream: stream, ctx: ctx, check: func() error { return i.stillAdmitted(ctx) }})
	})
}

// stillAdmitted fails once a stream's caller has lost a token or a role, which
// a long export or tail would otherwise outlive.
func (i *interceptor) stillAdmitted(ctx context.Context) error {
	if caller.From(ctx).Kind == caller.Operator {
		return nil
	}
	if err := i.Recording(); err != nil {
		return err
	}
	now, err := i.Identity.Verify(credentialsOf(ctx))
	if err != nil {
		return err
	}
	if slices.ContainsFunc(caller.From(ctx).Roles, func(role string) bool { return !slices.Contains(now.Roles, role) }) {
		return fault.New(fault.Aborted, "the caller has lost a role since the call began; call again")
	}
	return nil
}

// checkedStream runs a check for each message.
type checkedStream struct {
	grpc.ServerStream
	ctx   context.Context
	check func() error
}

func (s *checkedStream) Context() context.Context { return s.ctx }

func (s *checkedStream) SendMsg(m any) error {
	if err := s.check(); err != nil {
		return err
	}
	return s.ServerStream.SendMsg(m)
}

func (s *checkedStream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return s.check()
}
