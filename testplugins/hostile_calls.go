package testplugins

import (
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	. "github.com/cortex-host/cortex/internal/asm" //nolint:staticcheck // Instructions read best bare.
)

// Hostile returns the named module of HostileNames. Those named eviction-* are
// for that slot, and the rest are offered to the rbac slot.
func Hostile(name string) []byte {
	if misbehave, ok := inCall[name]; ok {
		return build(func(g *guest) { g.call = g.allowAfter(misbehave(g)) })
	}
	if file, ok := atLoad[name]; ok {
		return file()
	}
	if scores, ok := badScores[name]; ok {
		answer := abi.EvictionAnswer{Scores: scores}
		return Raw(abi.SlotEviction, answer.Append(nil))
	}
	panic("testplugins: no hostile module is named " + name)
}

// HostileNames lists the hostile modules, sorted.
func HostileNames() []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(inCall)), maps.Keys(atLoad))
	return slices.Sorted(slices.Values(slices.AppendSeq(names, maps.Keys(badScores))))
}

// badScores are wrong answers about two nodes.
var badScores = map[string][]abi.Score{
	"eviction-nan":             {{Value: 1}, {Value: math.NaN()}},
	"eviction-infinity":        {{Value: math.Inf(-1)}, {Value: 1}},
	"eviction-too-few-scores":  {{Value: 1}},
	"eviction-too-many-scores": {{Value: 1}, {Value: 2}, {Value: 3}},
}

// inCall holds what modules that load well do in a call.
var inCall = map[string]func(g *guest) string{
	"loop-in-call": func(*guest) string { return Forever("") },
	// Each turn is a long run of code, with a branch over every stretch where a
	// rewriter that just counted bytes would put a checkpoint.
	"long-straight-code": func(*guest) string {
		divide := Const(scratchAt) + Const(scratchAt) + I32Load + Get(0) + I32DivU + I32Store
		return Forever(strings.Repeat(divide+Block(Get(0)+BrIf(0)+strings.Repeat(Nop, 300)), 500))
	},
	"exponential-recursion": func(g *guest) string {
		deeper := Get(0) + Const(1) + I32Sub + Call(g.Next())
		return Const(100) + Call(g.Func(I32, "", "", Get(0)+If(deeper+deeper)))
	},
	"stack-overflow": func(g *guest) string { return Call(g.Func("", "", "", Call(g.Next()))) },
	"stack-overflow-wide-frames": func(g *guest) string {
		const values = 500
		load, store := strings.Repeat(Const(0)+I64Load, values), strings.Repeat(I64Or, values-1)+I64Store
		return Call(g.Func("", "", "", Const(0)+load+Call(g.Next())+store))
	},
	"memory-growth": func(*guest) string {
		touch := Const(16) + I32Shl + Const(1) + Const(16<<16) + MemoryFill
		return Forever(Const(16) + MemoryGrow + touch)
	},
	"table-growth": func(g *guest) string {
		return Forever(NullFunc + Const(1000) + TableGrow(g.Table(FuncRef, 1)) + Drop)
	},
	"table-growth-at-once": func(g *guest) string {
		return NullFunc + Const(math.MaxInt32) + TableGrow(g.Table(FuncRef, 1)) + Drop
	},
	"fill-in-loop": func(*guest) string { return Forever(Const(outputAt) + Const(0) + Const(2<<20) + MemoryFill) },
	"copy-in-loop": func(*guest) string { return Forever(Const(outputAt) + Const(2<<20) + Const(1<<20) + MemoryCopy) },
	// The engine allocates on the host's heap for each ref.func that it runs.
	"ref-func-in-loop": func(g *guest) string {
		f := g.Func("", "", "", "")
		g.Export("f", KindFunction, f)
		return Forever(RefFunc(f) + Drop)
	},
	"random-in-loop": func(g *guest) string {
		random := g.Import("wasi_snapshot_preview1", "random_get", I32+I32, I32)
		return Forever(Const(outputAt) + Const(2<<20) + Call(random) + Drop)
	},
	"trap":                 func(*guest) string { return Unreachable },
	"access-out-of-bounds": func(*guest) string { return Const(-8) + I64Load + Drop },
	"panic":                func(g *guest) string { return g.printer("panic: out of cheese\x1b[2J\n") + Unreachable },
	"proc-exit": func(g *guest) string {
		return Const(0) + Call(g.Import("wasi_snapshot_preview1", "proc_exit", I32, ""))
	},
	"blocking-poll":   func(g *guest) string { return g.sleeper(math.MaxUint64) },
	"naps-in-loop":    func(g *guest) string { return Forever(g.sleeper(1e9)) },
	"flood-of-prints": func(g *guest) string { return Forever(g.printer(strings.Repeat("flood ", 20) + "\n")) },
	"flood-of-logs":   func(g *guest) string { return Forever(g.logger("")) },
	"log-out-of-bounds": func(g *guest) string {
		return Const(0) + Const(-1) + Const(2) + Call(g.Import("cortex", "log", I32+I32+I32, ""))
	},

	"answer-out-of-bounds": func(*guest) string { return span(pages<<16-1, 2) + Return },
	"answer-wraps-around":  func(*guest) string { return span(-1, 2) + Return },
	"answer-oversized":     func(*guest) string { return span(0, pages<<16) + Return },
	"answer-malformed":     func(g *guest) string { return g.answer([]byte("\x0a\xff\xff\xff")) + Return },
	"answer-empty":         func(*guest) string { return span(0, 0) + Return },
	"answer-twice":         func(g *guest) string { return g.answer(allowed.Append(allowed.Append(nil))) + Return },
	"answer-unknown-effect": func(g *guest) string {
		return g.answer((&abi.Decision{Effect: 7}).Append(nil)) + Return
	},
	"answer-nan": func(g *guest) string {
		decision := abi.Decision{Effect: abi.Allow, Outputs: abi.Attrs{{Key: "n", Value: abi.Number(math.NaN())}}}
		return g.answer(decision.Append(nil)) + Return
	},
}
