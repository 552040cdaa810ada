package sandbox

import (
	"context"
	"reflect"
	"time"

	"github.com/tetratelabs/wazero/api"
)

const (
	// sliceFuel is how much a guest burns between two ticks. Each tick lets Go's
	// scheduler and collector in. Most decisions end within their first slice,
	// and so never leave native code or read the clock.
	sliceFuel = 8192
	// hostCallFuel is the price of calling an import, besides the bytes it moves.
	hostCallFuel = 32
	bytesPerFuel = 8
	// maxStackBytes bounds the call stack, which lies outside the linear memory.
	maxStackBytes = 4 << 20
)

// budget is what the current call into a guest may still use.
type budget struct {
	counter api.MutableGlobal
	// granted is what counter held when spent was last brought up to date.
	granted int32
	spent   int64

	fuel     int64
	deadline time.Duration
	// setup is the context of the load, while the instance is being set up.
	// Later calls ignore theirs: stopping a guest midway costs the instance.
	setup context.Context

	// started is the time of the call's first tick.
	started time.Time
	slept   time.Duration
}

// stop ends the guest's call from inside a host function. The engine recovers
// the panic and returns it, wrapped, as the call's error.
func stop(code, format string, args ...any) { panic(faultf(code, format, args...)) }

func (b *budget) begin() {
	b.spent, b.started, b.slept = 0, time.Time{}, 0
	b.refill()
}

func (b *budget) refill() {
	b.granted = int32(min(b.fuel-b.spent, sliceFuel))
	b.counter.Set(api.EncodeI32(b.granted))
}

// settle moves what the guest has burned from the counter to spent.
func (b *budget) settle() {
	now := api.DecodeI32(b.counter.Get())
	b.spent += int64(b.granted) - int64(now)
	b.granted = now
}

// key returns the name of a limit in the config, for the current phase.
func (b *budget) key(name string) string {
	if b.setup != nil {
		return "setup_" + name
	}
	return name
}

// tick charges extra fuel, stops a guest that is over a limit, and hands any
// other its next slice.
func (in *instance) tick(extra int64) {
	b := &in.budget
	b.settle()
	if b.spent += extra; b.spent > b.fuel {
		stop(CodeFuel, "the policy used up its %d units of fuel; look for an endless loop, or raise %s", b.fuel, b.key("fuel"))
	}
	if stack := in.running.stack; stack.IsValid() && stack.Len() > maxStackBytes {
		panic(stackOverflow())
	}
	if b.started.IsZero() {
		b.started = time.Now()
	} else if time.Since(b.started) > b.deadline {
		stop(CodeDeadline, "the policy ran for over %s; make it faster, or raise %s", b.deadline, b.key("deadline"))
	}
	if b.setup != nil && b.setup.Err() != nil {
		panic(canceled(b.setup.Err()))
	}
	b.refill()
}

func stackOverflow() *Fault {
	return faultf(CodeStack, "the policy overflowed its call stack; look for endless recursion")
}

// function is an exported function of an instance.
type function struct {
	api.Function
	// stack is the engine's native stack for this function, or the zero Value.
	stack reflect.Value
}

// exported returns a function that vet has found in the module.
//
// The engine lets a stack grow to about 100 MB and offers neither a setting nor
// a getter, and counting depth in the guest would tax every call. So ticks read
// the length of a private field. Should the field go, the engine's own ceiling
// still holds, and TestHostMemoryStaysBounded fails.
func exported(m api.Module, name string) *function {
	f := &function{Function: m.ExportedFunction(name)}
	if v := reflect.Indirect(reflect.ValueOf(f.Function)); v.Kind() == reflect.Struct {
		if stack := v.FieldByName("stack"); stack.Kind() == reflect.Slice {
			f.stack = stack
		}
	}
	return f
}
