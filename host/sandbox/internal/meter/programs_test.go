package meter_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero/api"

	. "github.com/cortex-host/cortex/internal/asm"
)

// A program is random code that ends. Local 0 is its state. It counts its own
// steps in global 0, and every backward branch spends from global 1.
type program struct {
	*rand.Rand
	callable []int
	// loops says, for each open label, whether it is a loop's.
	loops []bool
}

const (
	stepsGlobal, turnsGlobal = 0, 1
	stepWeight               = 4
	programFunctions         = 3
)

var step = GetGlobal(stepsGlobal) + Const(1) + I32Add + SetGlobal(stepsGlobal)

func (p *program) stir() string {
	return Get(0) + Const(1103515245) + I32Mul + Const(p.IntN(1<<20)) + I32Add + Tee(0) + Const(16) + "\x76"
}

func (p *program) below(mask int) string { return p.stir() + Const(mask) + I32And }

func (p *program) nested(loop bool) string {
	p.loops = append(p.loops, loop)
	defer func() { p.loops = p.loops[:len(p.loops)-1] }()
	var code string
	for range p.IntN(5) {
		code += p.statement()
	}
	return code
}

// forward returns the depth of a label that is not a loop's.
func (p *program) forward() int {
	for {
		if depth := p.IntN(len(p.loops)); !p.loops[len(p.loops)-1-depth] {
			return depth
		}
	}
}

func (p *program) statement() string {
	kind := p.IntN(14)
	if len(p.loops) > 4 {
		kind = 4 + p.IntN(10)
	}
	switch kind {
	case 0:
		return Block(p.nested(false))
	case 1:
		return p.below(1) + If(p.nested(false))
	case 2:
		return p.below(1) + If(p.nested(false)+Else+p.nested(false))
	case 3:
		spend := GetGlobal(turnsGlobal) + Const(1) + I32Add + SetGlobal(turnsGlobal) + GetGlobal(turnsGlobal) + Const(40) + I32LtU
		return Loop(p.nested(true) + spend + p.below(1) + I32And + BrIf(0))
	case 4:
		return p.below(3) + I32Eqz + BrIf(p.forward())
	case 5:
		return Block(p.below(7) + brTable(p.forward()+1, p.forward()+1, 0))
	case 6:
		return p.below(7) + I32Eqz + If([]string{Br(p.forward() + 1), Return}[p.IntN(2)])
	case 7:
		return p.below(1023) + p.stir() + p.below(1023) + MemoryFill
	case 8:
		return p.below(1023) + p.below(1023) + p.below(1023) + MemoryCopy
	case 9:
		if len(p.callable) > 0 {
			return p.stir() + Call(p.callable[p.IntN(len(p.callable))])
		}
	case 10:
		// Steps, each followed by a stretch that is skipped.
		skipped := strings.Repeat(Nop, p.IntN(40))
		skip := []string{Block(Br(0) + skipped), Const(0) + If(skipped), Const(1) + If(Else+skipped), Block(Const(0) + brTable(0) + skipped)}
		return strings.Repeat(strings.Repeat(step, 8)+skip[p.IntN(len(skip))], 40)
	case 11:
		return strings.Repeat(step, p.IntN(300))
	}
	return p.below(1023) + Get(0) + GetGlobal(stepsGlobal) + I32Xor + I32Store
}

func randomProgram(seed uint64) []byte {
	var m Module
	m.Memory(1)
	m.Export("steps", KindGlobal, m.Global(I32, Const(0)))
	m.Global(I32, Const(0))
	p := program{Rand: rand.New(rand.NewPCG(seed, 0))}
	for range programFunctions {
		p.loops = []bool{false}
		var code string
		for range 4 {
			code += p.statement()
		}
		p.callable = append(p.callable, m.Func(I32, "", "", code))
	}
	run := Const(0) + SetGlobal(turnsGlobal) + Get(0) + Call(p.callable[programFunctions-1]) + GetGlobal(stepsGlobal)
	m.Export("run", KindFunction, m.Func(I32, I32, "", run))
	return m.Bytes()
}

// FuzzPrograms checks both promises of the rewriter on random control flow: a
// program computes the same, and never runs long between two checkpoints.
func FuzzPrograms(f *testing.F) {
	for seed := range uint64(40) {
		f.Add(seed)
	}
	e := newEngine(f)
	f.Fuzz(func(t *testing.T, seed uint64) {
		var last, longest uint64
		e.onTick = func(m api.Module) {
			steps := m.ExportedGlobal("steps").Get()
			last, longest = steps, max(longest, steps-last)
		}
		e.same(t, randomProgram(seed), 1, 2, 3, 4)
		// A return goes on with the caller's run, so runs add up over the depth.
		if bound := uint64(programFunctions * 256 / stepWeight); longest > bound {
			t.Errorf("%d steps passed between two checkpoints; want at most %d", longest, bound)
		}
	})
}
