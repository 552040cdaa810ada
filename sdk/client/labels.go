package client

import (
	"cmp"
	"context"

	"google.golang.org/grpc/metadata"
)

// Labels are the caller's own notes on a call. The host copies them into the
// call's audit records.
type Labels struct {
	// RequestID names one call, and CorrelationID the task that it is part
	// of. Both must be printable ASCII.
	RequestID, CorrelationID string
	// Reason says why, in any text.
	Reason string
}

type labelsKey struct{}

// Label returns a context whose calls carry labels.
func Label(ctx context.Context, labels Labels) context.Context {
	return context.WithValue(ctx, labelsKey{}, labels)
}

func (s *settings) withHeaders(ctx context.Context) context.Context {
	labels, _ := ctx.Value(labelsKey{}).(Labels)
	var pairs []string
	add := func(name, prefix, value string) {
		if value != "" {
			pairs = append(pairs, name, prefix+value)
		}
	}
	add("x-cortex-agent-id", "", s.agent)
	add("authorization", "Bearer ", s.token)
	add("x-request-id", "", labels.RequestID)
	add("x-correlation-id", "", labels.CorrelationID)
	add("x-cortex-reason-bin", "", cmp.Or(labels.Reason, s.reason))
	return metadata.AppendToOutgoingContext(ctx, pairs...)
}
