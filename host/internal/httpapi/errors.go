package httpapi

import (
	"context"
	"errors"
	"math"
	"net/http"
	"strconv"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
)

const internalFailure = "the host failed; its log tells the operator why"

// fail is the one place where an error becomes an HTTP status. AuthZEN wants
// its body to be a plain message.
func (a *api) fail(w http.ResponseWriter, err error) {
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		http.Error(w, "the request was given up", http.StatusServiceUnavailable)
		return
	}
	f, ok := errors.AsType[*fault.Error](err)
	if !ok {
		a.Logger.Error("an HTTP request failed", "error", err)
		http.Error(w, internalFailure, http.StatusInternalServerError)
		return
	}
	if f.Kind == fault.Unauthenticated {
		w.Header().Set("WWW-Authenticate", `Bearer realm="cortex"`)
	}
	if f.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(f.RetryAfter.Seconds()))))
	}
	http.Error(w, err.Error(), statusOf(f.Kind))
}

// recordFailure logs a failed request as the gRPC server does a failed call.
func (a *api) recordFailure(r *http.Request, who caller.Caller, err error) {
	kind := fault.KindOf(err)
	if r.Context().Err() != nil || kind == fault.Unavailable {
		return
	}
	reason := err.Error()
	if kind == fault.Internal {
		reason = internalFailure
	}
	rec := audit.New(who, "rpc.failed", r.URL.Path, audit.Failure(string(kind), reason)).With("method", r.URL.Path)
	if err := a.Log.Decided(r.Context(), rec); err != nil {
		a.Logger.Error("could not record a failed request", "error", err)
	}
}

func statusOf(kind fault.Kind) int {
	switch kind {
	case fault.InvalidArgument:
		return http.StatusBadRequest
	case fault.Unauthenticated:
		return http.StatusUnauthorized
	case fault.PermissionDenied:
		return http.StatusForbidden
	case fault.ResourceExhausted:
		return http.StatusTooManyRequests
	case fault.Unavailable:
		return http.StatusServiceUnavailable
	default:
		return http.StatusInternalServerError
	}
}
