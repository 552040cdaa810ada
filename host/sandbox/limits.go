package sandbox

import (
	"cmp"
	"runtime"
	"time"

	"github.com/cortex-host/cortex/abi"
)

const (
	pageBytes = 64 << 10
	// The engine's code reads a memory's length as 32 bits, so a full 4 GiB
	// would look empty.
	maxMemoryBytes = 4<<30 - pageBytes
	maxTableLimit  = 10_000_000
	maxInstances   = 1024
	maxDeadline    = time.Hour
)

// Limits bound one plugin. A zero field means the slot's default.
type Limits struct {
	// ModuleBytes bounds the module's file.
	ModuleBytes int64
	// MemoryBytes bounds the linear memory of each instance.
	MemoryBytes int64
	// TableEntries bounds the tables of each instance, all together.
	TableEntries int64
	// Fuel bounds the work of one call, whatever the machine and its load. A
	// unit is a function call, a turn of a loop, or 64 bytes copied.
	Fuel int64
	// Deadline bounds the time of one call, and also the wait for an instance.
	// It is a backstop for work that is cheap in fuel yet slow.
	Deadline time.Duration
	// SetupFuel and SetupDeadline take their place for each step of starting an
	// instance, of which reading the config is the longest.
	SetupFuel     int64
	SetupDeadline time.Duration
	// AnswerBytes bounds one encoded answer.
	AnswerBytes int64
	// Instances bounds the calls that run at once. Two are kept ready, and the
	// rest are started when callers have to wait.
	Instances int
}

// DefaultLimits returns the limits of a slot. They leave room for a guest's
// collector to make a whole pass over a large config within one call.
func DefaultLimits(slot abi.Slot) Limits {
	l := Limits{
		ModuleBytes:   16 << 20,
		MemoryBytes:   128 << 20,
		TableEntries:  100_000,
		Fuel:          100_000_000,
		Deadline:      5 * time.Second,
		SetupFuel:     2_000_000_000,
		SetupDeadline: time.Minute,
		AnswerBytes:   1 << 20,
		// Two more than can run, as a goroutine may be preempted while it holds one.
		Instances: min(runtime.GOMAXPROCS(0)+2, 32),
	}
	if slot == abi.SlotEviction {
		l.Fuel, l.Deadline, l.Instances = 1_000_000_000, 30*time.Second, 1
	}
	return l
}

// Validate reports a limit that is negative or that no guest could run under.
func (l Limits) Validate() error {
	if f := l.check(); f != nil {
		return f
	}
	return nil
}

func (l Limits) check() *Fault {
	switch {
	case min(l.ModuleBytes, l.MemoryBytes, l.TableEntries, l.Fuel, l.SetupFuel, l.AnswerBytes,
		int64(l.Deadline), int64(l.SetupDeadline), int64(l.Instances)) < 0:
		return faultf(CodeLimits, "a limit is negative; leave it out to get the default")
	case l.MemoryBytes != 0 && (l.MemoryBytes < pageBytes || l.MemoryBytes > maxMemoryBytes):
		return faultf(CodeLimits, "memory must be at least 64 KiB and less than 4 GiB")
	case l.TableEntries > maxTableLimit:
		return faultf(CodeLimits, "table_size must be at most %d", maxTableLimit)
	case max(l.Deadline, l.SetupDeadline) > maxDeadline:
		return faultf(CodeLimits, "a deadline must be at most one hour")
	case l.Instances > maxInstances:
		return faultf(CodeLimits, "instances must be at most %d", maxInstances)
	}
	return nil
}

func (l Limits) withDefaults(slot abi.Slot) Limits {
	d := DefaultLimits(slot)
	return Limits{
		ModuleBytes:   cmp.Or(l.ModuleBytes, d.ModuleBytes),
		MemoryBytes:   cmp.Or(l.MemoryBytes, d.MemoryBytes),
		TableEntries:  cmp.Or(l.TableEntries, d.TableEntries),
		Fuel:          cmp.Or(l.Fuel, d.Fuel),
		Deadline:      cmp.Or(l.Deadline, d.Deadline),
		SetupFuel:     cmp.Or(l.SetupFuel, d.SetupFuel),
		SetupDeadline: cmp.Or(l.SetupDeadline, d.SetupDeadline),
		AnswerBytes:   cmp.Or(l.AnswerBytes, d.AnswerBytes),
		Instances:     cmp.Or(l.Instances, d.Instances),
	}
}
