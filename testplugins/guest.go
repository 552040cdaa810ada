// Package testplugins assembles policy modules for this repository's tests:
// honest ones with fixed answers, and hostile ones. Each is a few hundred bytes
// and compiles at once. It imports abi and internal/asm, and is no part of the
// public API.
//
// Every module holds one policy, named "test".
package testplugins

import (
	"cmp"
	"encoding/binary"

	"github.com/cortex-host/cortex/abi"
	. "github.com/cortex-host/cortex/internal/asm" //nolint:staticcheck // Instructions read best bare.
)

// Bystander is a subject whom the rbac modules that misbehave in a call allow
// honestly, so that a test can see other requests being served. The request
// must be the first of its batch and under 128 bytes.
const Bystander = "bystander"

// The layout of a guest's memory.
const (
	scratchAt = 0x100
	dataAt    = 0x400
	outputAt  = 1 << 20
	inputAt   = 3 << 20
	pages     = 80
)

// guest is a module under construction. Each field left empty gets code that
// keeps to the ABI.
type guest struct {
	Module
	slot abi.Slot
	// The code of the exports. call has the locals 1 to 4, all i32.
	initialize, version, describe, buffer, configure, call string

	data string
}

// constant puts data into memory and returns its address.
func (g *guest) constant(data string) int {
	g.data += data
	return dataAt + len(g.data) - len(data)
}

// answer returns code that pushes data as an answer.
func (g *guest) answer(data []byte) string { return span(g.constant(string(data)), len(data)) }

func span(address, length int) string { return Const64(int64(address)<<32 | int64(length)) }

// decideAll returns code that gives each request of the batch one decision.
func (g *guest) decideAll(decision abi.Decision) string {
	const inputLength, read, written, size, shift = 0, 1, 2, 3, 4
	encoded := string(decision.Append(nil))
	from := g.constant(encoded)
	add := func(local int, amount string) string { return Get(local) + amount + I32Add + Set(local) }
	peek := Get(read) + Const(inputAt) + I32Add + I32Load8
	skipRequest := Const(0) + Set(size) + Const(0) + Set(shift) +
		Loop(add(read, Const(1))+ // Past the tag, and then along the varint.
			add(size, peek+Const(0x7f)+I32And+Get(shift)+I32Shl)+add(shift, Const(7))+
			peek+Const(0x80)+I32And+BrIf(0)) +
		add(read, Get(size)+Const(1)+I32Add)
	write := Get(written) + Const(outputAt) + I32Add + Const(from) + Const(len(encoded)) + MemoryCopy +
		add(written, Const(len(encoded)))
	return Const(0) + Set(read) + Const(0) + Set(written) +
		Block(Forever(Get(read)+Get(inputLength)+I32GeU+BrIf(1)+skipRequest+write)) +
		span(outputAt, 0) + Get(written) + I64Extend + I64Or
}

// allowAfter returns code that runs first for all but the Bystander, and then
// allows.
func (g *guest) allowAfter(first string) string {
	const subjectAt = inputAt + 4 // Past the tag and length of the request, and those of its subject.
	bystander := int64(binary.LittleEndian.Uint64([]byte(Bystander)))
	return Const(subjectAt) + I64Load + Const64(bystander) + I64Ne + If(first) + g.decideAll(allowed)
}

var allowed = abi.Decision{Effect: abi.Allow, Code: "test_allow", Reason: "the test policy allows everything"}

func (g *guest) bytes() []byte {
	description := abi.Description{Policies: []abi.Policy{{Slot: cmp.Or(g.slot, abi.SlotRBAC), Name: "test"}}}
	if g.call == "" {
		g.call = g.decideAll(allowed)
	}
	if g.describe == "" {
		g.describe = g.answer(description.Append(nil))
	}
	fits := Const(inputAt) + Const(0) + Get(0) + Const(pages<<16-inputAt) + I32LtU + Select
	export := func(name, params, results, locals, code string) {
		g.Export(name, KindFunction, g.Func(params, results, locals, code))
	}
	if g.initialize != "" {
		export("_initialize", "", "", "", g.initialize)
	}
	export("cortex_abi_version", "", I32, "", cmp.Or(g.version, Const(abi.Version)))
	export("cortex_describe", "", I64, "", g.describe)
	export("cortex_buffer", I32, I32, "", cmp.Or(g.buffer, fits))
	export("cortex_configure", I32, I64, "", cmp.Or(g.configure, Const64(0)))
	export("cortex_call", I32, I64, I32+I32+I32+I32, g.call)
	g.Memory(pages)
	g.Data(dataAt, g.data)
	return g.Bytes()
}

// build assembles the guest that define describes.
func build(define func(g *guest)) []byte {
	g := &guest{}
	define(g)
	return g.bytes()
}

// wasi imports a function of WASI preview 1 that takes four i32s.
func (g *guest) wasi(name string) int {
	return g.Import("wasi_snapshot_preview1", name, I32+I32+I32+I32, I32)
}

// printer returns code that writes text to standard error. It imports.
func (g *guest) printer(text string) string {
	vector := binary.LittleEndian.AppendUint32(nil, uint32(g.constant(text)))
	vector = binary.LittleEndian.AppendUint32(vector, uint32(len(text)))
	return Const(2) + Const(g.constant(string(vector))) + Const(1) + Const(scratchAt) + Call(g.wasi("fd_write")) + Drop
}

// logger returns code that logs text as a warning. It imports.
func (g *guest) logger(text string) string {
	return Const(2) + Const(g.constant(text)) + Const(len(text)) + Call(g.Import("cortex", "log", I32+I32+I32, ""))
}

// sleeper returns code that asks poll_oneoff for a sleep. It imports.
func (g *guest) sleeper(nanoseconds uint64) string {
	subscription := make([]byte, 48)
	subscription[16] = 1 // The monotonic clock.
	binary.LittleEndian.PutUint64(subscription[24:], nanoseconds)
	return Const(g.constant(string(subscription))) + Const(scratchAt) + Const(1) + Const(scratchAt+32) + Call(g.wasi("poll_oneoff")) + Drop
}

// times returns code that repeats body n times, counting in local 1.
func times(n int, body string) string {
	return Const(n) + Set(1) + Block(Forever(Get(1)+I32Eqz+BrIf(1)+body+Get(1)+Const(1)+I32Sub+Set(1)))
}
