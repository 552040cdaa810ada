// Package fault is the error type for whatever a user can cause or must act
// on. The APIs turn a Kind into a status in one place each; any other error
// is an internal one. It imports the standard library only.
package fault

import (
	"errors"
	"fmt"
	"time"
)

// Kind says what sort of failure an Error is. Its text is the outcome code of
// the audit record, so it never changes.
type Kind string

// The kinds follow gRPC's status codes.
const (
	InvalidArgument    Kind = "invalid_argument"
	NotFound           Kind = "not_found"
	AlreadyExists      Kind = "already_exists"
	PermissionDenied   Kind = "permission_denied"
	Unauthenticated    Kind = "unauthenticated"
	FailedPrecondition Kind = "failed_precondition"
	Aborted            Kind = "aborted"
	ResourceExhausted  Kind = "resource_exhausted"
	Unavailable        Kind = "unavailable"
	DataLoss           Kind = "data_loss"
	Internal           Kind = "internal"
)

// Error is a failure whose message is fit to show to the caller: it names the
// cause and, where there is one, the remedy.
type Error struct {
	Kind Kind
	// Field names the bad input of an InvalidArgument.
	Field string
	// Code is a finer, stable cause, such as a policy's reason code.
	Code string
	// RecordID is the audit record that already tells of this failure.
	RecordID string
	// RetryAfter is how long a ResourceExhausted caller should wait.
	RetryAfter time.Duration

	err error
}

// New formats an Error as fmt.Errorf does, %w included.
func New(kind Kind, format string, args ...any) *Error {
	return &Error{Kind: kind, err: fmt.Errorf(format, args...)}
}

// Invalid reports bad input. The message starts with the field's name.
func Invalid(field, format string, args ...any) *Error {
	return &Error{Kind: InvalidArgument, Field: field, err: fmt.Errorf("%s: %w", field, fmt.Errorf(format, args...))}
}

func (e *Error) Error() string { return e.err.Error() }

func (e *Error) Unwrap() error { return e.err }

// KindOf returns the Kind of the first Error in err's chain, or else Internal.
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind
	}
	return Internal
}
