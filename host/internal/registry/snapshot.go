package registry

import (
	"context"
	"math"
	"sync"
	"sync/atomic"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
)

// retired is added to the holders of a Snapshot that has been replaced.
const retired = math.MinInt64 / 2

// Snapshot is the policy versions and settings of one moment. It never
// changes, and its plugins stay open until its last holder releases it. Its
// calls behave as those of sandbox.Plugin do.
type Snapshot struct {
	holders atomic.Int64
	// Every request writes holders, so what they read is on other cache lines.
	_ [56]byte

	config       *config.Config
	roles        map[string][]string
	namespacesOn bool
	lanes        [len(slots)]lane
	unready      error
	replaced     chan struct{}
	freeing      sync.Once
}

// lane is one slot of a Snapshot. Exactly one of plugin and down is set.
type lane struct {
	version string
	plugin  *plugin
	down    *sandbox.Fault
	shadow  *shadow
}

func emptySnapshot(c *config.Config, why string) *Snapshot {
	s := &Snapshot{
		config: c, namespacesOn: c.Access.Mode != config.ModeOpen,
		unready: fault.New(fault.Unavailable, "%s", why), replaced: make(chan struct{}),
	}
	for i := range s.lanes {
		s.lanes[i].down = &sandbox.Fault{Code: sandbox.CodeUnavailable, Message: why}
	}
	return s
}

// Acquire returns the current Snapshot, without a lock or an allocation.
// Release it exactly once.
func (r *Registry) Acquire() *Snapshot {
	for {
		s := r.current.Load()
		if s.holders.Add(1) > 0 {
			return s
		}
		s.Release() // it was replaced between the two steps
	}
}

// Release lets go of s.
func (s *Snapshot) Release() {
	if s.holders.Add(-1) == retired {
		s.free()
	}
}

// publish needs r.mu.
func (r *Registry) publish(next *Snapshot) {
	old := r.current.Swap(next)
	for i := range old.lanes {
		if shadow := old.lanes[i].shadow; shadow != nil && shadow != next.lanes[i].shadow {
			shadow.stop()
		}
	}
	close(old.replaced)
	if old.holders.Add(retired) == retired {
		old.free()
	}
}

func (s *Snapshot) free() {
	s.freeing.Do(func() {
		for i := range s.lanes {
			s.lanes[i].plugin.release()
		}
	})
}

// Config returns the config with this moment's [access] and [retention].
// Never change it.
func (s *Snapshot) Config() *config.Config { return s.config }

// FileRoles returns the roles that the roles file gives a subject. Never change them.
func (s *Snapshot) FileRoles(subject string) []string { return s.roles[subject] }

// NamespacesOn reports whether the access mode asks the namespace slot.
func (s *Snapshot) NamespacesOn() bool { return s.namespacesOn }

// Version returns the id of a slot's version.
func (s *Snapshot) Version(slot abi.Slot) string { return s.lanes[place(slot)].version }

// Replaced is closed once there is a newer Snapshot. It may be used after Release.
func (s *Snapshot) Replaced() <-chan struct{} { return s.replaced }

// Decide asks the rbac slot.
func (s *Snapshot) Decide(ctx context.Context, request *abi.Request, decision *abi.Decision) error {
	l := &s.lanes[rbacSlot]
	if l.down != nil {
		*decision = abi.Decision{Effect: abi.Deny, Code: l.down.Code}
		return l.down
	}
	err := l.plugin.Decide(ctx, request, decision)
	if l.shadow != nil && l.shadow.wants(ctx, 1) {
		l.shadow.offer(request.Append(nil), decision.Append(nil), 1, err)
	}
	return err
}

// DecideBatch asks the rbac slot about many requests.
func (s *Snapshot) DecideBatch(ctx context.Context, requests []abi.Request, decisions []abi.Decision) error {
	l := &s.lanes[rbacSlot]
	if l.down != nil {
		for i := range requests {
			decisions[i] = abi.Decision{Effect: abi.Deny, Code: l.down.Code}
		}
		return l.down
	}
	err := l.plugin.DecideBatch(ctx, requests, decisions)
	if l.shadow != nil && l.shadow.wants(ctx, len(requests)) {
		var asked, answered []byte
		for i := range requests {
			asked, answered = requests[i].Append(asked), decisions[i].Append(answered)
		}
		l.shadow.offer(asked, answered, len(requests), err)
	}
	return err
}

// Resolve asks the namespace slot.
func (s *Snapshot) Resolve(ctx context.Context, request *abi.NamespaceRequest, answer *abi.NamespaceAnswer) error {
	l := &s.lanes[namespaceSlot]
	if l.down != nil {
		*answer = abi.NamespaceAnswer{}
		return l.down
	}
	err := l.plugin.Resolve(ctx, request, answer)
	if l.shadow != nil && l.shadow.wants(ctx, 1) {
		l.shadow.offer(request.Append(nil), answer.Append(nil), 1, err)
	}
	return err
}

// Score asks the eviction slot.
func (s *Snapshot) Score(ctx context.Context, request *abi.EvictionRequest, answer *abi.EvictionAnswer) error {
	l := &s.lanes[evictionSlot]
	if l.down != nil {
		*answer = abi.EvictionAnswer{}
		return l.down
	}
	err := l.plugin.Score(ctx, request, answer)
	if l.shadow != nil && l.shadow.wants(ctx, 1) {
		l.shadow.offer(request.Append(nil), answer.Append(nil), 1, err)
	}
	return err
}
