// Package caller carries who is asking, from identity to the gate and the
// audit log. It imports the standard library only.
package caller

import "context"

// Kind tells agents from the operator and from the host's own jobs.
type Kind string

// The zero Kind has no more rights than Agent.
const (
	Agent    Kind = "agent"
	Operator Kind = "operator"
	System   Kind = "system"
)

// Caller is an authenticated party and the labels of its request. Roles is
// shared: never change it.
type Caller struct {
	// ID is empty for an agent that gave none.
	ID    string
	Kind  Kind
	Roles []string
	// MayDecide allows Check and AuthZEN calls about other subjects.
	MayDecide bool

	RequestID     string
	CorrelationID string
	PeerAddress   string
	// Reason is the caller's own why.
	Reason string
}

// Job returns the Caller for one of the host's own jobs, such as "retention".
func Job(name string) Caller { return Caller{ID: name, Kind: System} }

// Privileged reports whether c passes the gate unasked.
func (c Caller) Privileged() bool { return c.Kind == Operator || c.Kind == System }

type key struct{}

// With returns a context that carries c.
func With(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, key{}, &c)
}

// From returns the context's Caller: an agent without an id if it has none.
func From(ctx context.Context) Caller {
	if c, ok := ctx.Value(key{}).(*Caller); ok {
		return *c
	}
	return Caller{Kind: Agent}
}
