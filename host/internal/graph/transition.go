package graph

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// TransitionNode implements the RPC.
func (s *Service) TransitionNode(ctx context.Context, req *cortexv1.TransitionNodeRequest) (*cortexv1.Node, error) {
	verb := strings.ToLower(strings.TrimSpace(req.GetVerb()))
	var firstSeen string
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.Node, error) {
		lifecycle := pass.Access().Lifecycle
		step, known := lifecycle.Transitions[verb]
		if !known {
			verbs := slices.Sorted(maps.Keys(lifecycle.Transitions))
			return nil, fault.Invalid("verb", "%.64q is no transition; use one of %s", req.GetVerb(), strings.Join(verbs, ", "))
		}
		n, err := s.load(ctx, pass, "id", req.GetId())
		if err != nil {
			return nil, err
		}
		if !n.DeletedAt.IsZero() {
			return nil, gate.NoNode(n.ID)
		}
		if firstSeen == "" {
			firstSeen = n.State
		}
		var misfit error
		switch {
		case n.Collection != lifecycle.Collection:
			misfit = fault.New(fault.FailedPrecondition, "node %s is not in %s, so it has no lifecycle", n.ID, lifecycle.Collection)
		case n.State != firstSeen:
			// The loser of a race fails even where its verb fits the new state too.
			misfit = fault.New(fault.FailedPrecondition, "another transition has just made node %s %s; read it again", n.ID, n.State)
		case !slices.Contains(step.From, n.State):
			misfit = fault.New(fault.FailedPrecondition, "node %s is %s, and %s needs %s", n.ID, n.State, verb, strings.Join(step.From, " or "))
		}
		if misfit != nil {
			// The error tells the state, so it is for those who may read the node.
			if err := pass.Node(ctx, gate.Read, &n.Header); err != nil {
				return nil, err
			}
			return nil, misfit
		}
		if err := pass.Node(ctx, verb, &n.Header); err != nil {
			return nil, err
		}
		rec := record(pass, "node.transitioned", n.ID).With("verb", verb).With("from", n.State).With("to", step.To)
		return s.edit(ctx, pass, &n.Header, rec, func(n *storage.Node) { n.State = step.To })
	})
}
