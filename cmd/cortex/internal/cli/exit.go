package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/internal/fault"
)

// exitStatus, as an error, ends a command that has already said all there is to say.
type exitStatus int

const (
	exitFailed exitStatus = 1
	exitUsage  exitStatus = 2
	exitDenied exitStatus = 3
)

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

type usageError struct{ error }

// usagef reports a command line that makes no sense.
func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// report tells the user about err and returns the exit status.
func (a *app) report(ctx context.Context, cmd *cobra.Command, err error) int {
	if err == nil {
		return 0
	}
	if s, ok := errors.AsType[exitStatus](err); ok {
		return int(s)
	}
	if _, ok := errors.AsType[usageError](err); ok || !a.started {
		a.notef("cortex: %v\nUsage: %s\nSee `%s --help`.", err, cmd.UseLine(), cmd.CommandPath())
		return int(exitUsage)
	}
	if ctx.Err() != nil && (errors.Is(err, context.Canceled) || status.Code(err) == codes.Canceled) {
		a.notef("cortex: %s", strings.Replace(message(err), context.Canceled.Error(), "interrupted", 1))
		return int(exitFailed)
	}
	a.notef("cortex: %s", message(err))
	if hint := a.connectionHint(err); hint != "" {
		a.notef("%s", hint)
	} else if status.Code(err) == codes.Internal && strings.Contains(err.Error(), "invalid UTF-8") {
		a.notef("An argument is not UTF-8, so nothing was sent. Check the encoding of the terminal or script.")
	}
	code, kind := status.Code(err), fault.KindOf(err)
	if code == codes.PermissionDenied || code == codes.Unauthenticated || kind == fault.PermissionDenied || kind == fault.Unauthenticated {
		return int(exitDenied)
	}
	return int(exitFailed)
}

type statusError interface {
	error
	GRPCStatus() *status.Status
}

// message returns err's text without gRPC's "rpc error: code = ..." wrapping.
func message(err error) string {
	rpc, ok := errors.AsType[statusError](err)
	if !ok {
		return err.Error()
	}
	return strings.Replace(err.Error(), rpc.Error(), rpc.GRPCStatus().Message(), 1)
}
