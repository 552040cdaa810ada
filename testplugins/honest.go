package testplugins

import (
	"encoding/binary"

	"github.com/cortex-host/cortex/abi"
	. "github.com/cortex-host/cortex/internal/asm" //nolint:staticcheck // Instructions read best bare.
)

// Allow returns an rbac module that allows everything, with the code test_allow.
func Allow() []byte { return Decide(allowed) }

// Deny returns an rbac module that denies everything, with the code test_deny.
func Deny() []byte {
	return Decide(abi.Decision{Effect: abi.Deny, Code: "test_deny", Reason: "the test policy denies everything"})
}

// Decide returns an rbac module that answers every request with decision.
func Decide(decision abi.Decision) []byte {
	return build(func(g *guest) { g.call = g.decideAll(decision) })
}

// Resolve returns a namespace module that gives every agent the same answer.
func Resolve(answer abi.NamespaceAnswer) []byte { return Raw(abi.SlotNamespace, answer.Append(nil)) }

// Raw returns a module that answers every call with the same bytes.
func Raw(slot abi.Slot, answer []byte) []byte {
	return build(func(g *guest) { g.slot, g.call = slot, g.answer(answer) })
}

// Slow returns an rbac module that spins before it allows, except for the
// Bystander. A turn costs one unit of fuel and about a nanosecond.
func Slow(turns int) []byte {
	return build(func(g *guest) { g.call = g.allowAfter(times(turns, "")) })
}

// Trap returns a module that loads, and then traps on every call.
func Trap(slot abi.Slot) []byte {
	return build(func(g *guest) { g.slot, g.call = slot, Unreachable })
}

// Refuse returns an rbac module that refuses every config, giving reason.
func Refuse(reason string) []byte {
	return build(func(g *guest) { g.configure = g.answer([]byte(reason)) })
}

// Chatty returns an rbac module that logs text and prints it, lines times each,
// before it allows.
func Chatty(text string, lines int) []byte {
	return build(func(g *guest) { g.call = g.allowAfter(times(lines, g.logger(text)+g.printer(text+"\n"))) })
}

// Leak returns an rbac module that allows, but takes more pages of memory on
// every call.
func Leak(pages int) []byte {
	return build(func(g *guest) { g.call = g.allowAfter(Const(pages) + MemoryGrow + Drop) })
}

// Mentioning returns an rbac module that allows a call whose input holds one of
// the words, each of four bytes, and has no rule for any other.
func Mentioning(words ...string) []byte {
	const inputLength, at = 0, 1
	return build(func(g *guest) {
		var found string
		for _, word := range words {
			found += Get(at) + Const(inputAt) + I32Add + I32Load + Const(int(binary.LittleEndian.Uint32([]byte(word)))) + I32Eq +
				If(g.decideAll(allowed)+Return)
		}
		g.call = Block(Forever(Get(inputLength)+Get(at)+Const(4)+I32Add+I32LtU+BrIf(1)+found+Get(at)+Const(1)+I32Add+Set(at))) +
			g.decideAll(abi.Decision{})
	})
}
