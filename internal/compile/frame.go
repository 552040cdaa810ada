package compile

import (
	"encoding/binary"
	"slices"
)

// tuneFrame spares bounds checks on what most of Go's code reads and writes: its
// own stack frame, through the stack pointer in local 1.
//
// wazero checks each access, except that a check covers later ones with the same
// base and a lower offset. So all of them get that base, and the highest comes
// first. A frame lies wholly in memory, so the function traps no more than before.
func tuneFrame(code []instruction) []instruction {
	// Some of the runtime's assembly has other uses for local 1.
	if code[0].op != opGlobalGet || code[0].value != 0 || !code[1].setsStackPointer() {
		return code
	}
	code = foldFrameOffsets(code)
	checkFrameOnce(code)
	return code
}

const (
	stackPointer = 1

	opDrop      = 0x1a
	opLocalTee  = 0x22
	opGlobalGet = 0x23
	opFirstLoad = 0x28
	opI32Load8  = 0x2d
	opLastLoad  = 0x35
	opLastStore = 0x3e
	opI64Add    = 0x7c
	opI32Wrap   = 0xa7
	opI64Extend = 0xad

	// maxFrameOffset leaves out the huge frames of the runtime's reflective calls.
	maxFrameOffset = 1 << 16
)

// accessBytes holds the width of each load and store, from opFirstLoad on.
const accessBytes = "\x04\x08\x04\x08\x01\x01\x02\x02\x01\x01\x02\x02\x04\x04" + "\x04\x08\x04\x08\x01\x02\x01\x02\x04"

func (i instruction) getsStackPointer() bool { return i.op == opLocalGet && i.value == stackPointer }

func (i instruction) setsStackPointer() bool {
	return (i.op == opLocalSet || i.op == opLocalTee) && i.value == stackPointer
}

// operands returns how many values an instruction takes and leaves. It knows
// those with which Go computes a value to store.
func (i instruction) operands() (takes, leaves int, known bool) {
	switch op := i.op; {
	case op == opLocalGet, op == opGlobalGet, op == opI32Const, op == opI64Const:
		return 0, 1, true
	case opFirstLoad <= op && op <= opLastLoad, op == opI32Wrap, op == opI64Extend:
		return 1, 1, true
	case opLastLoad < op && op <= opLastStore:
		return 2, 0, true
	case opI64Add <= op && op <= 0x8a: // up to i64.rotr
		return 2, 1, true
	}
	return 0, 0, false
}

// accessOf returns the load or store in code whose address is the value pushed
// just before code, or nil.
func accessOf(code []instruction) *instruction {
	above := 0
	for at := range code {
		takes, leaves, known := code[at].operands()
		if !known {
			return nil
		}
		if takes > above {
			if op := code[at].op; takes == above+1 && opFirstLoad <= op && op <= opLastStore {
				return &code[at]
			}
			return nil
		}
		above += leaves - takes
	}
	return nil
}

func (i instruction) offset() int64 {
	in := &input{rest: i.raw[1:]}
	in.unsigned()
	return int64(in.unsigned())
}

func encodeAccess(op int, offset int64) []byte {
	return binary.AppendUvarint([]byte{byte(op), 0}, uint64(offset))
}

// foldFrameOffsets turns an access at wrap(extend(SP) + k) into one at SP with
// k more offset.
func foldFrameOffsets(code []instruction) []instruction {
	out := code[:0]
	for at := 0; at < len(code); at++ {
		out = append(out, code[at])
		c := code[at:]
		if len(c) < 6 || !c[0].getsStackPointer() || c[1].op != opI64Extend || c[2].op != opI64Const ||
			c[3].op != opI64Add || c[4].op != opI32Wrap || c[2].value < 0 {
			continue
		}
		if access := accessOf(c[5:]); access != nil && c[2].value < maxFrameOffset && access.offset() < maxFrameOffset {
			access.raw = encodeAccess(access.op, c[2].value+access.offset())
			at += 4
		}
	}
	return out
}

// checkFrameOnce opens each stretch in which the stack pointer stays the same
// with a load of the last byte that the stretch uses. wazero drops the load and
// keeps its check.
func checkFrameOnce(code []instruction) {
	var first *instruction
	var accesses int
	var end int64
	finish := func() {
		if accesses > 1 {
			first.raw = slices.Concat(first.raw, encodeAccess(opI32Load8, end-1), []byte{opDrop}, first.raw)
		}
		first, accesses, end = nil, 0, 0
	}
	// Inside an if, which mostly holds a jump or a call that panics, accesses keep
	// their own checks.
	ifs := 0
	for at := range code {
		switch i := &code[at]; {
		case i.op == opIf, ifs > 0 && (i.op == opBlock || i.op == opLoop):
			ifs++
		case i.op == opEnd && ifs > 0:
			ifs--
		case i.op == opEnd, i.op == opLoop, i.setsStackPointer():
			finish()
		case i.getsStackPointer() && ifs == 0:
			if access := accessOf(code[at+1:]); access != nil && access.offset() < maxFrameOffset {
				if accesses++; first == nil {
					first = i
				}
				end = max(end, access.offset()+int64(accessBytes[access.op-opFirstLoad]))
			}
		}
	}
}
