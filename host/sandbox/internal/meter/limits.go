package meter

// Bounds on a module's shape. The engine's decoder and compiler allocate from
// these counts and cannot be interrupted, so they are bounded before it starts.
const (
	maxTypes     = 10_000
	maxArity     = 128
	maxImports   = 256
	maxFunctions = 100_000
	maxTables    = 16
	maxGlobals   = 1_000
	maxExports   = 10_000
	maxSegments  = 100_000
	maxElements  = 200_000
	maxLocals    = 10_000
	maxBodyBytes = 1 << 20
	maxNesting   = 20_000
	maxNameBytes = 1_000
)

// The prices. One unit of fuel buys a function entry, a turn of a loop, a run
// of straight code of up to runWeight, or 64 bytes of a bulk instruction.
const (
	// runWeight bounds the weight of the instructions between two checkpoints.
	// Most instructions weigh 1.
	runWeight = 256
	// exitWeight is the weight of an instruction that leaves native code.
	exitWeight = 32
	// memoryShift and tableShift turn a count of bytes, or of 8-byte table
	// entries, into fuel.
	memoryShift = 6
	tableShift  = 3
	// smallBulk is the largest constant count that is weighed like plain code.
	smallBulk = 256
)

func atMost(n, limit uint64, what string) {
	if n > limit {
		refuse(ErrTooComplex, "it has %d %s; the limit is %d", n, what, limit)
	}
}
