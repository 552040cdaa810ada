package registry

import (
	"context"

	"github.com/cortex-host/cortex/abi"
)

// DecideAside is DecideBatch for made-up requests, which would skew the
// shadow's counts.
func (s *Snapshot) DecideAside(ctx context.Context, requests []abi.Request, decisions []abi.Decision) error {
	l := &s.lanes[rbacSlot]
	if l.down != nil {
		return l.down
	}
	return l.plugin.DecideBatch(ctx, requests, decisions)
}

// ActivePolicy returns the name of a slot's active policy, and its config as
// JSON, which is nil if it has none.
func (r *Registry) ActivePolicy(ctx context.Context, slot abi.Slot) (policy string, config []byte, err error) {
	active := r.Status().Slots[place(slot)].Active
	config, err = r.blob(ctx, active.ConfigHash)
	return active.Policy, config, err
}
