package registry

import (
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
)

// The places of the slots in slots, and in every array that has one of each.
const (
	namespaceSlot = iota
	rbacSlot
	evictionSlot
)

var slots = [...]abi.Slot{abi.SlotNamespace, abi.SlotRBAC, abi.SlotEviction}

// ParseSlot reads a slot's name in any letter case.
func ParseSlot(name string) (abi.Slot, error) {
	slot := abi.Slot(strings.ToLower(strings.TrimSpace(name)))
	if !slices.Contains(slots[:], slot) {
		return "", fault.Invalid("slot", "there is no slot %q; the slots are namespace, rbac and eviction", name)
	}
	return slot, nil
}

// place takes only what ParseSlot returns.
func place(slot abi.Slot) int { return slices.Index(slots[:], slot) }

func slotConfig(c *config.Config, slot abi.Slot) config.Slot {
	return [...]config.Slot{c.Plugins.Namespace, c.Plugins.RBAC, c.Plugins.Eviction}[place(slot)]
}

func slotLimits(c *config.Config, slot abi.Slot) sandbox.Limits {
	l := slotConfig(c, slot).Limits
	limits := sandbox.Limits{
		ModuleBytes: int64(l.ModuleSize), MemoryBytes: int64(l.Memory), TableEntries: l.TableSize,
		Fuel: l.Fuel, Deadline: l.Deadline.Std(), SetupFuel: l.SetupFuel, SetupDeadline: l.SetupDeadline.Std(),
		AnswerBytes: int64(l.AnswerSize), Instances: l.Instances,
	}
	if limits.ModuleBytes == 0 {
		limits.ModuleBytes = sandbox.DefaultLimits(slot).ModuleBytes
	}
	return limits
}

// ModuleLimit returns the size of the largest module that a slot takes.
func (r *Registry) ModuleLimit(slot abi.Slot) int64 {
	return slotLimits(r.opts.Config, slot).ModuleBytes
}
