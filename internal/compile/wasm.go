package compile

import (
	"bytes"
	"encoding/binary"
)

// The opcodes that tune reads or writes.
const (
	opBlock    = 0x02
	opLoop     = 0x03
	opIf       = 0x04
	opEnd      = 0x0b
	opBr       = 0x0c
	opBrTable  = 0x0e
	opLocalGet = 0x20
	opLocalSet = 0x21
	opI64Store = 0x37
	opI32Const = 0x41
	opI64Const = 0x42
	opPrefix   = 0xfc
	// opFill stands for opPrefix followed by 11.
	opFill = 0xfc0b

	typeEmpty = 0x40
	typeI32   = 0x7f

	codeSection = 10
)

// instruction is one instruction as written, and its first immediate.
type instruction struct {
	op    int
	value int64
	raw   []byte
}

// input reads what Go's linker writes, which is less than all of WebAssembly.
// On anything else it sets bad.
type input struct {
	rest []byte
	bad  bool
}

func (in *input) take(n uint64) []byte {
	if in.bad = in.bad || n > uint64(len(in.rest)); in.bad {
		in.rest = nil
		return []byte{0}
	}
	taken := in.rest[:n:n]
	in.rest = in.rest[n:]
	return taken
}

func (in *input) unsigned() uint64 {
	n, size := binary.Uvarint(in.rest)
	in.bad = in.bad || size <= 0
	in.take(uint64(size))
	return n
}

func (in *input) signed() (n int64) {
	for shift := 0; ; shift += 7 {
		b := in.take(1)[0]
		if n |= int64(b&0x7f) << shift; b < 0x80 {
			unused := max(0, 64-shift-7)
			return n << unused >> unused
		}
	}
}

func (in *input) instruction() instruction {
	start := in.rest
	i := instruction{op: int(in.take(1)[0])}
	switch op := i.op; {
	case op == opBlock, op == opLoop, op == opIf:
		i.value = int64(in.take(1)[0])
		in.bad = in.bad || i.value < typeEmpty || i.value > typeI32
	case op == opBr, op == 0x0d, op == 0x10, opLocalGet <= op && op <= 0x24, op == 0x3f, op == 0x40:
		i.value = int64(in.unsigned()) // br, br_if, call, variables, memory.size and .grow
	case op == opBrTable:
		in.targets()
	case op == 0x11, 0x28 <= op && op <= 0x3e: // call_indirect, loads and stores
		in.unsigned()
		in.unsigned()
	case op == opI32Const, op == opI64Const:
		i.value = in.signed()
	case op == 0x43, op == 0x44: // f32.const, f64.const
		in.take(4 << (op - 0x43))
	case op == opPrefix:
		second := in.unsigned()
		i.op = op<<8 | int(second&0xff)
		if second == 10 || second == 11 { // memory.copy names two memories, and .fill one
			in.take(12 - second)
		} else if second > 7 { // up to 7 are the saturating conversions
			in.bad = true
		}
	case op <= 0x01, op == 0x05, op == opEnd, op == 0x0f, op == 0x1a, op == 0x1b, 0x45 <= op && op <= 0xc4:
	default:
		in.bad = true
	}
	i.raw = start[:len(start)-len(in.rest)]
	return i
}

// targets reads the depths of a br_table; the last is its default.
func (in *input) targets() (depths []int) {
	for n := in.unsigned(); uint64(len(depths)) <= n && !in.bad; {
		depths = append(depths, int(in.unsigned()))
	}
	return depths
}

func appendSized(out, contents []byte) []byte {
	return append(binary.AppendUvarint(out, uint64(len(contents))), contents...)
}

// withFunctions returns module with each function's body passed through change,
// or as it is if it cannot be read.
func withFunctions(module []byte, change func(body []byte) []byte) []byte {
	in := &input{rest: module}
	out := bytes.Clone(in.take(8))
	for len(in.rest) > 0 {
		id := in.take(1)[0]
		section := in.take(in.unsigned())
		if id == codeSection {
			code := &input{rest: section}
			section = binary.AppendUvarint(nil, code.unsigned())
			for len(code.rest) > 0 {
				section = appendSized(section, change(code.take(code.unsigned())))
			}
			in.bad = in.bad || code.bad
		}
		out = appendSized(append(out, id), section)
	}
	if in.bad {
		return module
	}
	return out
}
