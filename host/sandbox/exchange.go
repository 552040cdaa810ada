package sandbox

import (
	"errors"
	"math"
	"strings"

	"github.com/tetratelabs/wazero/api"

	"github.com/cortex-host/cortex/abi"
)

const (
	// minBuffer is the first size of the buffers for requests, on both sides.
	minBuffer = 4 << 10
	// maxKeptRequest is the largest encoding buffer that outlives its call.
	maxKeptRequest = 1 << 20
	// traceFrames is how much of a trap's stack trace goes into its Fault.
	traceFrames = 6
)

// exchange hands input to fn and returns its answer, a view of guest memory.
func (in *instance) exchange(fn *function, input []byte) ([]byte, *Fault) {
	if uint64(len(input)) > uint64(in.inputSize) {
		if f := in.growInput(len(input)); f != nil {
			return nil, f
		}
	}
	copy(in.memory.data[in.inputAt:], input)
	return in.ask(fn, uint64(len(input)))
}

func (in *instance) growInput(need int) *Fault {
	if int64(need) > min(in.memory.limit, math.MaxInt32/2) {
		return faultf(CodeMemory, "the input has %d bytes, more than the policy's memory may hold; raise memory", need)
	}
	size := uint32(max(need+need/4, minBuffer))
	result, f := in.run(in.buffer, uint64(size))
	if f != nil {
		return f
	}
	address := api.DecodeU32(result)
	if _, ok := in.memory.slice(address, size); !ok || address == 0 {
		return faultf(CodeBuffer, "%s gave no room for %d bytes inside the policy's memory", exportBuffer, size)
	}
	in.inputAt, in.inputSize = address, size
	return nil
}

func (in *instance) ask(fn *function, argument uint64) ([]byte, *Fault) {
	result, f := in.run(fn, argument)
	if f != nil {
		return nil, f
	}
	address, length := uint32(result>>32), uint32(result)
	answer, ok := in.memory.slice(address, length)
	if !ok {
		return nil, faultf(CodeAnswerBounds, "the answer, %d bytes at address %d, lies outside the policy's memory", length, address)
	}
	if int64(length) > in.limits.AnswerBytes {
		return nil, faultf(CodeAnswerTooLarge, "the answer has %d bytes and the limit is %d; answer with less, or raise answer_size",
			length, in.limits.AnswerBytes)
	}
	return answer, nil
}

// run calls a guest function of at most one argument and result, with a fresh
// budget.
func (in *instance) run(fn *function, argument uint64) (uint64, *Fault) {
	in.running, in.arguments[0] = fn, argument
	in.budget.begin()
	err := fn.CallWithStack(in.ctx, in.arguments[:])
	in.budget.settle()
	in.burned += in.budget.spent
	var panicked string
	if in.output.written > 0 {
		panicked = in.output.finish()
	}
	if err != nil {
		return 0, explain(err, panicked)
	}
	return in.arguments[0], nil
}

// explain gives a failed call its code. panicked is the guest's panic message,
// if it printed one: Go then exits, and TinyGo traps.
func explain(err error, panicked string) *Fault {
	f, stopped := errors.AsType[*Fault](err)
	switch {
	case stopped && (f.Code != CodeExit || panicked == ""):
		return f
	case panicked != "":
		return faultf(CodePanic, "the policy failed with %s", panicked)
	}
	// The engine's errors are private types, so their text is all there is.
	cause, trace, _ := strings.Cut(strings.TrimPrefix(err.Error(), "wasm error: "), "\nwasm stack trace:\n\t")
	if cause == "stack overflow" {
		return stackOverflow()
	}
	frames := strings.Split(trace, "\n\t")
	frames = frames[:min(len(frames), traceFrames)]
	for i, frame := range frames {
		frames[i], _, _ = strings.Cut(strings.TrimPrefix(frame, "."), "(")
	}
	return faultf(CodeTrap, "the policy trapped: %s", printable(cause+", in "+strings.Join(frames, " < ")))
}

func badAnswer(err error) *Fault {
	code := CodeAnswerMalformed
	switch {
	case errors.Is(err, abi.ErrCount):
		code = CodeAnswerCount
	case errors.Is(err, abi.ErrNaN):
		code = CodeAnswerNaN
	}
	return faultf(code, "the answer is unusable: %v", err)
}
