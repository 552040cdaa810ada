package grpcapi

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
)

const internalFailure = "the host failed; its log tells the operator why"

var statusCodes = map[fault.Kind]codes.Code{
	fault.InvalidArgument:    codes.InvalidArgument,
	fault.NotFound:           codes.NotFound,
	fault.AlreadyExists:      codes.AlreadyExists,
	fault.PermissionDenied:   codes.PermissionDenied,
	fault.Unauthenticated:    codes.Unauthenticated,
	fault.FailedPrecondition: codes.FailedPrecondition,
	fault.Aborted:            codes.Aborted,
	fault.ResourceExhausted:  codes.ResourceExhausted,
	fault.Unavailable:        codes.Unavailable,
	fault.DataLoss:           codes.DataLoss,
}

// toStatus is the one place where errors become gRPC statuses.
func (i *interceptor) toStatus(who caller.Caller, method string, err error) error {
	f, known := errors.AsType[*fault.Error](err)
	if !known {
		if _, isStatus := status.FromError(err); isStatus {
			return err
		}
		if st := status.FromContextError(err); st.Code() != codes.Unknown {
			return st.Err()
		}
		i.Logger.Error("call failed", "method", method, "error", err)
		if who.Kind == caller.Operator {
			return status.Error(codes.Internal, err.Error())
		}
		return status.Error(codes.Internal, internalFailure)
	}

	info := &errdetails.ErrorInfo{Domain: "cortex", Reason: cmp.Or(f.Code, string(f.Kind))}
	// Only a denial names its record: a hidden node must look like a missing one.
	if f.Kind == fault.PermissionDenied && f.RecordID != "" {
		info.Metadata = map[string]string{"record_id": f.RecordID}
	}
	message := strings.ToValidUTF8(err.Error(), "\uFFFD")
	details := []protoadapt.MessageV1{info}
	if f.Field != "" {
		details = append(details, &errdetails.BadRequest{
			FieldViolations: []*errdetails.BadRequest_FieldViolation{{Field: f.Field, Description: message}},
		})
	}
	if f.RetryAfter > 0 {
		details = append(details, &errdetails.RetryInfo{RetryDelay: durationpb.New(f.RetryAfter)})
	}
	st := status.New(cmp.Or(statusCodes[f.Kind], codes.Internal), message)
	if detailed, err := st.WithDetails(details...); err == nil {
		st = detailed
	}
	return st.Err()
}

// recordFailure logs a failed call, unless that is done or cannot be, or an
// agent merely left. It returns the error, a denial with the id of its record.
func (i *interceptor) recordFailure(ctx context.Context, who caller.Caller, method string, req any, err error) error {
	f, known := errors.AsType[*fault.Error](err)
	left := ctx.Err() != nil && (who.Kind != caller.Operator || endless(method))
	if (known && f.RecordID != "") || left || i.Recording() != nil {
		return err
	}
	kind, reason := fault.KindOf(err), internalFailure
	if known {
		reason = err.Error()
	} else if ctx.Err() != nil {
		// Most of a backup may have left before the operator hung up.
		kind, reason = fault.Aborted, "the call was cut short"
	}
	rec := audit.New(who, "rpc.failed", cmp.Or(targetOf(req), method), audit.Failure(string(kind), reason))
	rec.With("method", method)
	// The operator's attempts are kept as long as changes are.
	write := i.Log.Decided
	if who.Kind == caller.Operator {
		write = i.Log.Write
	}
	if err := write(context.WithoutCancel(ctx), rec); err != nil {
		i.Logger.Error("could not record a failed call", "method", method, "error", err)
	} else if known && f.Kind == fault.PermissionDenied {
		denial := fault.New(f.Kind, "%s (audit record %s)", reason, rec.ID)
		denial.Code, denial.RecordID = f.Code, rec.ID.String()
		return denial
	}
	return err
}

// targetOf returns the id that a request is about, if it names a whole one.
func targetOf(req any) string {
	var text string
	switch req := req.(type) {
	case interface{ GetId() string }:
		text = req.GetId()
	case interface{ GetNode() *cortexv1.Node }:
		text = req.GetNode().GetId()
	}
	if id, err := uuid.Parse(text); err == nil {
		return id.String()
	}
	return ""
}
