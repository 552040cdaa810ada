package meter

// effort estimates what one function costs the engine's compiler, which cannot
// be interrupted. Size alone says too little: 64 KiB of nested loops take it most
// of a minute. The factors were fitted to wazero 1.12 on such modules.
type effort struct {
	// size is in units of a memory access, which with its bounds check takes about
	// 4 KiB and 10 us to compile.
	size int64
	// blocks counts basic blocks, with those that get in the way most counted
	// several times. Time grows with its square.
	blocks int64
	calls  int64
}

// What instructions add, besides their weight.
var (
	accessEffort     = effort{size: 1}
	blockEffort      = effort{size: 1, blocks: 1}
	loopEffort       = effort{size: 3, blocks: 4}
	targetEffort     = effort{size: 1}
	callEffort       = effort{size: 1, calls: 1}
	indirectEffort   = effort{size: 3}
	bulkEffort       = effort{size: 8, blocks: 2}
	checkpointEffort = effort{size: 3, blocks: 2, calls: 1}
)

const (
	// A plain instruction, a local carried through a block and a global reloaded
	// after a call each take about this fraction of a unit.
	perUnit = 32
	// blocksSquared is how many pairs of blocks take as long as a unit.
	blocksSquared = 800

	// maxFunctionEffort bounds the compiler's memory, to a few hundred MB.
	maxFunctionEffort = 100_000
	// A module's effort, and so the compiler's time, is bounded to a unit for each
	// byte, of which Go's output needs an eighth, and to about half a minute.
	baseEffort      = 50_000
	maxModuleEffort = 3_000_000
)

func moduleEffort(bytes int) int64 {
	return min(baseEffort+int64(bytes), maxModuleEffort)
}

func (b *body) spend(e effort) {
	b.effort.size += e.size
	b.effort.blocks += e.blocks
	b.effort.calls += e.calls
}

// account takes a finished function's effort from the module's allowance.
func (b *body) account() {
	e := b.effort
	size := e.size + (b.weight+(e.blocks+1)*int64(b.locals)+e.calls*int64(b.globals))/perUnit
	if size > maxFunctionEffort {
		refuse(ErrTooComplex, "a function of %d bytes has too much code, or too many locals for it; split it", len(b.r.data))
	}
	if b.effortLeft -= size + e.blocks*e.blocks/blocksSquared; b.effortLeft < 0 {
		refuse(ErrTooComplex, "its functions have too many branches, locals or globals for their size; split the largest")
	}
}
