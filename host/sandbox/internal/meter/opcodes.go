package meter

const (
	typeI32       = 0x7f
	typeV128      = 0x7b
	typeFuncref   = 0x70
	typeExternref = 0x6f
	typeFunction  = 0x60
	typeEmpty     = 0x40
)

func isValueType(t byte) bool {
	return typeV128 <= t && t <= typeI32 || t == typeFuncref || t == typeExternref
}

const (
	opUnreachable  = 0x00
	opNop          = 0x01
	opBlock        = 0x02
	opLoop         = 0x03
	opIf           = 0x04
	opElse         = 0x05
	opEnd          = 0x0b
	opBr           = 0x0c
	opBrIf         = 0x0d
	opBrTable      = 0x0e
	opReturn       = 0x0f
	opCall         = 0x10
	opCallIndirect = 0x11
	opDrop         = 0x1a
	opSelect       = 0x1b
	opTypedSelect  = 0x1c
	opLocalGet     = 0x20
	opLocalSet     = 0x21
	opLocalTee     = 0x22
	opGlobalGet    = 0x23
	opGlobalSet    = 0x24
	opTableGet     = 0x25
	opTableSet     = 0x26
	opFirstAccess  = 0x28 // i32.load
	opLastAccess   = 0x3e // i64.store32
	opMemorySize   = 0x3f
	opMemoryGrow   = 0x40
	opI32Const     = 0x41
	opI64Const     = 0x42
	opF32Const     = 0x43
	opF64Const     = 0x44
	opFirstNumeric = 0x45 // i32.eqz
	opI32LtS       = 0x48
	opI32Add       = 0x6a
	opI32Sub       = 0x6b
	opI32ShrU      = 0x76
	opLastNumeric  = 0xc4 // i64.extend32_s
	opRefNull      = 0xd0
	opRefIsNull    = 0xd1
	opRefFunc      = 0xd2
	opMisc         = 0xfc
	opVector       = 0xfd
)

// The instructions behind opMisc.
const (
	miscLastTruncSat = 7
	miscMemoryInit   = 8
	miscDataDrop     = 9
	miscMemoryCopy   = 10
	miscMemoryFill   = 11
	miscTableInit    = 12
	miscElemDrop     = 13
	miscTableCopy    = 14
	miscTableGrow    = 15
	miscTableSize    = 16
	miscTableFill    = 17
)

// canTrap reports whether a numeric instruction is an integer division or a
// conversion to an integer.
func canTrap(op byte) bool {
	return 0x6d <= op && op <= 0x70 || 0x7f <= op && op <= 0x82 || 0xa8 <= op && op <= 0xb1 && op != 0xac && op != 0xad
}

const vectorConst = 0x0c

// vectorImmediates skips what follows opVector.
//
// The engine reads one byte of the opcode. It takes the second byte of a long
// one, always 0x01, for a nop. Any other encoding would make it and this
// parser see different instructions, so only the shortest is accepted.
func (r *reader) vectorImmediates() {
	op := r.byte()
	if op >= 0x80 && r.byte() != 0x01 {
		refuse(ErrFeature, "a relaxed or padded vector instruction")
	}
	switch {
	case op <= 0x0b, op == 0x5c, op == 0x5d: // loads and stores
		r.memoryArgument()
	case op == vectorConst, op == 0x0d: // v128.const, i8x16.shuffle
		r.bytes(16)
	case 0x15 <= op && op <= 0x22: // extract_lane, replace_lane
		r.byte()
	case 0x54 <= op && op <= 0x5b: // load_lane, store_lane
		r.memoryArgument()
		r.byte()
	}
	switch op {
	case 0x9a, 0xa2, 0xa5, 0xa6, 0xaf, 0xb0, 0xb2, 0xb3, 0xb4, 0xbb,
		0xc2, 0xc5, 0xc6, 0xcf, 0xd0, 0xd2, 0xd3, 0xd4, 0xe2, 0xee:
		refuse(ErrFeature, "vector instruction %#x", op)
	}
}

func (r *reader) memoryArgument() {
	if r.u32() > 4 {
		refuse(ErrFeature, "a second memory, or an alignment of over 16 bytes")
	}
	r.u32()
}
