package gate

import (
	"context"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
)

// Suppose asks the rbac policy about made-up subjects, with the roles that the
// requests name. It is for the operator alone, and lets nothing through: so no
// grant applies, and no decision is logged.
func (p *Pass) Suppose(ctx context.Context, requests []abi.Request) ([]abi.Decision, error) {
	if !p.who.Privileged() {
		return nil, fault.New(fault.PermissionDenied, "only the operator may name a subject's roles")
	}
	for i := range requests {
		requests[i].Time = p.now
	}
	decisions := make([]abi.Decision, len(requests))
	if err := p.snap.DecideAside(ctx, requests, decisions); err != nil {
		return nil, fault.New(fault.FailedPrecondition, "the rbac policy failed: %w", err)
	}
	return decisions, nil
}

// RBACVersion returns the version that Suppose asks.
func (p *Pass) RBACVersion() string { return p.snap.Version(abi.SlotRBAC) }
