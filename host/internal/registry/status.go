package registry

import (
	"fmt"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
)

// Status is what the operator and the metrics see. Reading it touches no file
// and no store.
type Status struct {
	// Slots are namespace, rbac and eviction.
	Slots []SlotStatus
	// Problems are the watched files whose present content is not in force.
	Problems []Problem
	// NeedsRestart lists the keys whose changes wait for a restart.
	NeedsRestart []string
	// Reloads and ReloadFailures count the changes of files that were applied
	// and refused since the start.
	Reloads, ReloadFailures uint64
	// Warnings words all that needs the operator's eye: the above, slots that
	// are down, and settings that protect less than they seem to.
	Warnings []string
}

// SlotStatus is what one slot runs. Shadow may be nil.
type SlotStatus struct {
	Slot           abi.Slot
	Active, Shadow *Running
}

// Running is a version as this host runs it.
type Running struct {
	Entry
	// Problem says why it is not running, if it is not.
	Problem string
	// Stats start at 0 with each version.
	Stats sandbox.Stats
	// Report is set for a running shadow.
	Report *ShadowReport
}

// Problem is a watched file that cannot be applied.
type Problem struct {
	// Part is "config", "roles" or a slot's name.
	Part    string
	Message string
	Since   time.Time
}

// Status reports on this host.
func (r *Registry) Status() Status {
	var status Status
	r.files.report(&status)

	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.current.Load()
	for i, state := range r.mirror.slots {
		slot := SlotStatus{Slot: slots[i], Active: r.running(state.Active), Shadow: r.running(state.Shadow)}
		if slot.Active == nil {
			slot.Active = &Running{Entry: Entry{Version: Version{Slot: slots[i]}}, Problem: "it has no version"}
		}
		if down := s.lanes[i].down; down != nil {
			status.Warnings = append(status.Warnings, fmt.Sprintf("the %s slot denies everything: %s", slots[i], down.Message))
		}
		if shadow := s.lanes[i].shadow; shadow != nil && slot.Shadow != nil {
			slot.Shadow.Report = shadow.report()
		} else if slot.Shadow != nil && slot.Shadow.Problem != "" {
			status.Warnings = append(status.Warnings, fmt.Sprintf("the %s slot's shadow is not running: %s", slots[i], slot.Shadow.Problem))
		}
		status.Slots = append(status.Slots, slot)
	}
	if active := status.Slots[namespaceSlot].Active; len(s.config.Access.Namespaces) > 0 && active.ConfigSource != namespacesSource {
		status.Warnings = append(status.Warnings, "[[access.namespaces]] has no effect: the namespace slot's active version has another config")
	}
	return status
}

// running needs r.mu.
func (r *Registry) running(entry *Entry) *Running {
	if entry == nil {
		return nil
	}
	running := &Running{Entry: *entry}
	running.Version = entry.local()
	if p := r.loader.plugins.get(running.ID()); p != nil {
		running.Stats = p.Stats()
		p.release()
	} else if failed := r.mirror.failures[running.ID()]; failed != nil {
		running.Problem = failed.err.Error()
	} else {
		running.Problem = "it is still loading"
	}
	return running
}

// Slot returns one slot's part of s.
func (s Status) Slot(slot abi.Slot) SlotStatus { return s.Slots[place(slot)] }

// Idle says why a slot has less say than its operator may think, if it has.
func (r *Registry) Idle(slot abi.Slot) string {
	s := r.current.Load()
	switch mode := s.config.Access.Mode; {
	case slot == abi.SlotRBAC && mode != config.ModeRBAC:
		return fmt.Sprintf("[access] mode is %q, so only Check asks the rbac slot", mode)
	case slot == abi.SlotNamespace && mode == config.ModeOpen:
		return `[access] mode is "open", so nothing asks the namespace slot`
	case slot == abi.SlotEviction && s.config.Retention.MaxNodes.Limit == 0:
		return "[retention.max_nodes] has no limit, so nothing asks the eviction slot"
	}
	return ""
}
