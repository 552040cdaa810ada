package registry

import (
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/slotconfig"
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

// ModuleLimit returns the size of the largest module that a slot takes.
func (r *Registry) ModuleLimit(slot abi.Slot) int64 {
	return slotconfig.Limits(r.opts.Config, slot).ModuleBytes
}
