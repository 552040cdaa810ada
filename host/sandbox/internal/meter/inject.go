package meter

// What the rewriter injects leaves the operand stack as it found it and holds
// no branch out of itself, so it fits anywhere and no label moves.

func (b *body) weigh(weight int) {
	b.run += weight
	b.weight += int64(weight)
}

// appendCharge appends `counter -= price`.
func (b *body) appendCharge(out []byte, price uint32) []byte {
	out = appendConst(appendU32(append(out, opGlobalGet), b.counter()), price)
	return appendU32(append(out, opI32Sub, opGlobalSet), b.counter())
}

// check emits `if counter < 0 { tick() }`. One follows every charge before the
// next can run, and no charge exceeds 2^29, so the counter never wraps.
func (b *body) check() {
	b.out = appendU32(append(b.out, opGlobalGet), b.counter())
	b.out = append(b.out, opI32Const, 0, opI32LtS, opIf, typeEmpty, opCall)
	b.out = append(appendU32(b.out, b.tick()), opEnd)
}

// checkpoint emits a charge of one unit and its check.
func (b *body) checkpoint() {
	b.run, b.unchecked = 0, false
	b.spend(checkpointEffort)
	if b.counting {
		b.out = b.appendCharge(b.out, 1)
		b.check()
	}
}

// checkEntry emits the checkpoint of the function's entry, if that is still
// owed. It must come before control can branch, call or return.
func (b *body) checkEntry() {
	if b.unchecked {
		b.checkpoint()
	}
}

// bulk charges for an instruction whose last operand counts bytes or entries.
func (b *body) bulk(constant int64, shift byte) {
	b.spend(bulkEffort)
	if 0 <= constant && constant <= smallBulk {
		b.weigh(exitWeight/4 + int(constant>>shift))
		return
	}
	b.weigh(exitWeight / 4)
	b.spend(checkpointEffort)
	if !b.counting {
		return
	}
	b.usesScratch = true
	b.out = appendU32(append(b.out, opLocalTee), b.locals)
	b.out = appendU32(append(b.out, opGlobalGet), b.counter())
	b.out = appendU32(append(b.out, opLocalGet), b.locals)
	b.out = appendU32(append(b.out, opI32Const, shift, opI32ShrU, opI32Sub, opGlobalSet), b.counter())
	b.check()
}

// guardTables shows the host the operand of a table.grow and the size of all
// tables. Asking the host keeps the limit out of the compiled code, which
// plugins with different limits share.
func (b *body) guardTables() {
	b.weigh(2*exitWeight + 2*int(b.tables))
	b.spend(bulkEffort)
	b.spend(callEffort)
	b.out = appendConst(b.out, 0)
	for table := range b.tables {
		b.out = append(appendU32(append(b.out, opMisc, miscTableSize), table), opI32Add)
	}
	b.out = appendU32(append(b.out, opCall), b.growTable())
}
