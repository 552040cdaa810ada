package compile

import (
	"encoding/binary"
	"slices"
)

// tune speeds up a module from Go's linker without changing what it computes.
// It leaves alone any function that it cannot read. The sandbox does not trust
// it: a tuned module is vetted and metered like any other.
//
// So that a goroutine can resume anywhere, Go opens each function with
//
//	loop; block; ... block; local.get 0; br_table ...
//
// and takes every branch by setting local 0 and going back to that loop, where
// the engine spills its registers and the sandbox charges fuel. A forward branch
// can go straight to its block. Go also clears each struct with memory.fill,
// which wazero runs as a loop of calls; a small one can be a few stores.
func tune(module []byte) []byte { return withFunctions(module, tuneFunction) }

func tuneFunction(body []byte) []byte {
	in := &input{rest: body}
	for range min(in.unsigned(), uint64(len(body))) {
		in.unsigned()
		in.take(1)
	}
	locals := body[:len(body)-len(in.rest)]
	var code []instruction
	for len(in.rest) > 0 {
		code = append(code, in.instruction())
	}
	if in.bad || !threadJumps(code) {
		return body
	}
	code = tuneFrame(code)
	unrollFills(code)
	out := slices.Clone(locals)
	for _, i := range code {
		out = append(out, i.raw...)
	}
	return out
}

// dispatch finds the opening loop, and returns where its br_table is and how
// many blocks lie between the two.
func dispatch(code []instruction) (table, blocks int, ok bool) {
	loop := slices.IndexFunc(code, func(i instruction) bool { return i.op == opLoop })
	if loop < 0 || code[loop].value != typeEmpty {
		return 0, 0, false
	}
	rest := code[loop+1:]
	blocks = slices.IndexFunc(rest, func(i instruction) bool { return i.op != opBlock || i.value != typeEmpty })
	ok = blocks > 0 && blocks+1 < len(rest) && rest[blocks].op == opLocalGet && rest[blocks].value == 0 && rest[blocks+1].op == opBrTable
	return loop + blocks + 2, blocks, ok
}

// threadJumps reports whether the function has Go's shape.
func threadJumps(code []instruction) bool {
	table, blocks, ok := dispatch(code)
	if !ok {
		return false
	}
	targets := (&input{rest: code[table].raw[1:]}).targets()
	// depth is what a br needs to reach the loop, and open counts the table's
	// blocks that have not ended.
	depth, open := blocks, blocks
	for at := table + 1; at < len(code) && depth >= 0; at++ {
		switch i := &code[at]; i.op {
		case opBlock, opLoop, opIf:
			depth++
		case opEnd:
			depth--
			open = min(open, depth)
		case opBr:
			constant, set := code[at-2], code[at-1]
			if int(i.value) != depth || constant.op != opI32Const || set.op != opLocalSet || set.value != 0 {
				continue
			}
			// The target counted from the loop inwards, so that it is the same at any depth.
			t := targets[min(uint64(uint32(constant.value)), uint64(len(targets)-1))]
			if level := blocks - t; 1 <= level && level <= open {
				i.raw = binary.AppendUvarint([]byte{opBr}, uint64(depth-level))
			}
		}
	}
	return true
}

// unrollFills keeps the address in local 0, which only the dispatch reads, and
// always just after it has been set.
func unrollFills(code []instruction) {
	for at := 2; at < len(code); at++ {
		value, size := &code[at-2], &code[at-1]
		if code[at].op != opFill || value.op != opI32Const || value.value != 0 || size.op != opI32Const || size.value < 8 || size.value > 256 {
			continue
		}
		stores := []byte{opLocalSet, 0}
		// The highest goes first: if any store is out of bounds it is that one,
		// and then nothing has been written, as with memory.fill.
		for end := size.value; end > 0; end -= 8 {
			stores = append(stores, opLocalGet, 0, opI64Const, 0, opI64Store, 0)
			stores = binary.AppendUvarint(stores, uint64(max(0, end-8)))
		}
		value.raw, size.raw, code[at].raw = nil, nil, stores
	}
}
