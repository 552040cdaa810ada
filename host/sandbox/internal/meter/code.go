package meter

// body rewrites one function. It is reused from one to the next.
type body struct {
	*rewriter
	r   reader
	out []byte

	locals      uint32 // parameters included; also the index of the scratch local
	usesScratch bool
	frames      []frame

	// run is the greatest weight of any path from a checkpoint to here.
	run int
	// unchecked is true while control has come straight from the function's
	// entry, through no checkpoint.
	unchecked bool
	// lastConst is the operand of the previous instruction if that was an
	// i32.const, or else -1.
	lastConst int64

	// weight is that of all instructions so far.
	weight int64
	effort effort
}

// frame is an open block, loop or if.
type frame struct {
	op    byte
	arity int
	// entry is the run at an if, where its else starts too; exit is the
	// greatest run of the branches to the frame's end.
	entry, exit int
}

func (w *rewriter) codeSection(r *reader) {
	n := r.count(maxFunctions, "function bodies")
	defined := w.functions[w.tick():]
	if int(n) != len(defined) {
		refuse(ErrMalformed, "it declares %d functions and has %d bodies", len(defined), n)
	}
	items := make([]byte, 0, r.left()+r.left()/4)
	b := body{rewriter: w}
	for _, t := range defined {
		size := r.u32()
		atMost(uint64(size), maxBodyBytes, "bytes in one function")
		b = body{rewriter: w, r: reader{data: r.bytes(size)}, out: b.out[:0], frames: b.frames[:0]}
		items = b.rewrite(items, w.types[t])
	}
	w.out[sectionCode] = vector{count: n, items: items}
}

// rewrite appends the metered function to items.
func (b *body) rewrite(items []byte, sig Signature) []byte {
	groups := b.r.count(maxLocals, "groups of locals")
	start := b.r.pos
	locals := uint64(len(sig.Params))
	for range groups {
		locals += uint64(b.r.u32())
		atMost(locals, maxLocals, "locals in one function")
		b.r.valueType()
	}
	declared := b.r.since(start)
	b.locals = uint32(locals)

	b.unchecked, b.lastConst = true, -1
	b.frames = append(b.frames, frame{op: opBlock, arity: len(sig.Results)})
	for len(b.frames) > 0 {
		b.instruction()
	}
	b.r.end("a function")
	b.account()

	var buffer [64]byte
	head := buffer[:0]
	if b.usesScratch {
		head = append(append(appendU32(head, groups+1), declared...), 1, typeI32)
	} else {
		head = append(appendU32(head, groups), declared...)
	}
	// A frame can be as large as its function, so a large function costs more to
	// enter. That bounds how far the stack grows between two ticks. The first
	// checkpoint, which comes before any call, looks at the result.
	if price := (b.weight + int64(b.locals)) / runWeight; price > 0 && b.counting {
		head = b.appendCharge(head, uint32(price))
	}
	items = appendU32(items, uint32(len(head)+len(b.out)))
	return append(append(items, head...), b.out...)
}

// instruction rewrites the next instruction.
func (b *body) instruction() {
	if b.run >= runWeight {
		b.checkpoint()
	}
	r := &b.r
	start := r.pos
	op := r.byte()
	constant := b.lastConst
	b.lastConst = -1
	b.weigh(1)

	switch op {
	case opBlock, opLoop, opIf, opElse, opEnd, opBr, opBrIf, opBrTable, opReturn, opUnreachable:
		b.control(op)
		return
	case opCall:
		index := r.u32()
		moved := b.functionIndex(index)
		b.call(b.types[b.functions[index]])
		b.out = appendU32(append(b.out, op), moved)
		return
	case opCallIndirect:
		b.call(b.types[b.typeIndex(r.u32())])
		b.spend(indirectEffort)
		r.u32()
	case opRefFunc:
		b.out = appendU32(append(b.out, opGlobalGet), b.reference(b.functionIndex(r.u32())))
		return
	case opLocalGet, opLocalSet, opLocalTee:
		if index := r.u32(); index >= b.locals {
			refuse(ErrMalformed, "local %d does not exist", index)
		}
	case opGlobalGet, opGlobalSet:
		b.globalIndex(r.u32())
	case opTableGet, opTableSet:
		b.spend(indirectEffort)
		r.u32()
	case opTypedSelect:
		if r.byte() != 1 {
			refuse(ErrMalformed, "a select does not have one type")
		}
		r.valueType()
	case opMemorySize:
		r.zero()
	case opMemoryGrow:
		r.zero()
		b.weigh(exitWeight)
		b.spend(callEffort)
	case opI32Const:
		b.lastConst = r.signed(32)
	case opI64Const:
		r.signed(64)
	case opF32Const:
		r.bytes(4)
	case opF64Const:
		r.bytes(8)
	case opRefNull:
		r.refType()
	case opMisc:
		b.misc(constant)
	case opVector:
		r.vectorImmediates()
		b.spend(accessEffort)
	case opNop, opDrop, opSelect, opRefIsNull:
	default:
		if opFirstAccess <= op && op <= opLastAccess {
			r.memoryArgument()
		} else if op < opFirstNumeric || op > opLastNumeric {
			refuse(ErrFeature, "instruction %#x", op)
		}
		if op <= opLastAccess || canTrap(op) {
			b.spend(accessEffort)
		}
	}
	b.out = append(b.out, r.since(start)...)
}

func (b *body) call(sig Signature) {
	b.checkEntry()
	b.weigh(len(sig.Params) + len(sig.Results))
	b.spend(callEffort)
}

// misc reads an instruction behind opMisc and emits what must run before it.
// constant is its last operand, if that is known.
func (b *body) misc(constant int64) {
	r := &b.r
	switch op := r.u32(); op {
	case miscMemoryInit:
		b.namesData = true
		r.u32()
		r.zero()
		b.bulk(constant, memoryShift)
	case miscMemoryCopy:
		r.zero()
		r.zero()
		b.bulk(constant, memoryShift)
	case miscMemoryFill:
		r.zero()
		b.bulk(constant, memoryShift)
	case miscTableInit, miscTableCopy:
		r.u32()
		r.u32()
		b.bulk(constant, tableShift)
	case miscTableFill:
		r.u32()
		b.bulk(constant, tableShift)
	case miscTableGrow:
		r.u32()
		b.guardTables()
	case miscDataDrop:
		b.namesData = true
		r.u32()
	case miscElemDrop, miscTableSize:
		r.u32()
	default:
		if op > miscLastTruncSat {
			refuse(ErrFeature, "instruction 0xfc %d", op)
		}
		b.spend(accessEffort)
	}
}
