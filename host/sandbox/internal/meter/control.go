package meter

// control rewrites an instruction that opens, closes or leaves a block, and
// carries body.run along every edge, so that no branch is a way around the
// checkpoints of a long run.
func (b *body) control(op byte) {
	r := &b.r
	start := r.pos - 1
	// A function that opens with a loop, as most of Go's do, needs no
	// checkpoint of its own: the loop's comes first.
	if op != opBlock && op != opLoop {
		b.checkEntry()
	}
	switch op {
	case opBlock, opLoop, opIf:
		arity := b.blockType()
		b.weigh(arity)
		b.frames = append(b.frames, frame{op: op, arity: arity, entry: b.run})
		atMost(uint64(len(b.frames)), maxNesting, "nested blocks")
		b.spend(blockEffort)
	case opElse:
		top := &b.frames[len(b.frames)-1]
		if top.op != opIf {
			refuse(ErrMalformed, "an else has no if")
		}
		top.op, top.exit, b.run = opElse, max(top.exit, b.run), top.entry
		b.spend(blockEffort)
	case opEnd:
		top := b.frames[len(b.frames)-1]
		b.frames = b.frames[:len(b.frames)-1]
		b.run = max(b.run, top.exit)
		if top.op == opIf {
			b.run = max(b.run, top.entry)
		}
	case opBr:
		b.branch(r.u32())
		b.run = 0
	case opBrIf:
		b.branch(r.u32())
		b.spend(blockEffort)
	case opBrTable:
		for range r.count(maxBodyBytes, "branch targets") + 1 {
			b.branch(r.u32())
			b.spend(targetEffort)
		}
		b.run = 0
	case opReturn, opUnreachable:
		b.run = 0
	}
	b.out = append(b.out, r.since(start)...)
	if op == opLoop {
		b.spend(loopEffort)
		b.checkpoint()
	}
}

// blockType reads a block's type and returns how many values it moves.
func (b *body) blockType() int {
	start := b.r.pos
	if t := b.r.byte(); t == typeEmpty {
		return 0
	} else if isValueType(t) {
		return 1
	}
	b.r.pos = start
	index := b.r.signed(33)
	if index < 0 || index >= int64(len(b.types)) {
		refuse(ErrMalformed, "block type %d does not exist", index)
	}
	return len(b.types[index].Params) + len(b.types[index].Results)
}

func (b *body) branch(depth uint32) {
	if depth >= uint32(len(b.frames)) {
		refuse(ErrMalformed, "a branch leaves its function")
	}
	target := &b.frames[len(b.frames)-1-int(depth)]
	b.weight += int64(target.arity)
	if target.op != opLoop {
		target.exit = max(target.exit, b.run+target.arity)
	}
}
