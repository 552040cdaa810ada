// Package slotconfig reads a slot's part of the config, so that the host and
// the plugin author's tools run a module under the same limits. It imports abi,
// host/config and host/sandbox.
package slotconfig

import (
	"cmp"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
)

// Of returns [plugins.<slot>].
func Of(c *config.Config, slot abi.Slot) config.Slot {
	switch slot {
	case abi.SlotNamespace:
		return c.Plugins.Namespace
	case abi.SlotRBAC:
		return c.Plugins.RBAC
	case abi.SlotEviction:
		return c.Plugins.Eviction
	}
	return config.Slot{}
}

// Limits returns a slot's limits. The module's size is always filled in, since
// it bounds the reading of a file before the sandbox sees it.
func Limits(c *config.Config, slot abi.Slot) sandbox.Limits {
	l := Of(c, slot).Limits
	return sandbox.Limits{
		ModuleBytes: cmp.Or(int64(l.ModuleSize), sandbox.DefaultLimits(slot).ModuleBytes),
		MemoryBytes: int64(l.Memory), TableEntries: l.TableSize,
		Fuel: l.Fuel, Deadline: l.Deadline.Std(), SetupFuel: l.SetupFuel, SetupDeadline: l.SetupDeadline.Std(),
		AnswerBytes: int64(l.AnswerSize), Instances: l.Instances,
	}
}
