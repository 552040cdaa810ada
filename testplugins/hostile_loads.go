package testplugins

import (
	"math"
	"strings"

	"github.com/cortex-host/cortex/abi"
	. "github.com/cortex-host/cortex/internal/asm" //nolint:staticcheck // Instructions read best bare.
)

func guestWith(define func(g *guest)) func() []byte {
	return func() []byte { return build(define) }
}

// declares returns a file that is one section, claiming four billion items
// after prefix.
func declares(section byte, prefix string) func() []byte {
	return func() []byte { return []byte(Header + Section(section, prefix+"\xff\xff\xff\xff\x0f")) }
}

// atLoad holds the modules that must never get as far as a call.
var atLoad = map[string]func() []byte{
	"loop-in-start":      guestWith(func(g *guest) { g.Start(g.Func("", "", "", Forever(""))) }),
	"loop-in-initialize": guestWith(func(g *guest) { g.initialize = Forever("") }),
	"loop-in-version":    guestWith(func(g *guest) { g.version = Forever("") + Unreachable }),
	"loop-in-describe":   guestWith(func(g *guest) { g.describe = Forever("") + Unreachable }),
	"loop-in-buffer":     guestWith(func(g *guest) { g.buffer = Forever("") + Unreachable }),
	"loop-in-configure":  guestWith(func(g *guest) { g.configure = Forever("") + Unreachable }),

	"enormous-type-count":     declares(TypeSection, ""),
	"enormous-parameters":     declares(TypeSection, "\x01\x60"),
	"enormous-import-count":   declares(ImportSection, ""),
	"enormous-import-name":    declares(ImportSection, "\x01"),
	"enormous-function-count": declares(FunctionSection, ""),
	"enormous-table-count":    declares(TableSection, ""),
	"enormous-global-count":   declares(GlobalSection, ""),
	"enormous-export-count":   declares(ExportSection, ""),
	"enormous-element-count":  declares(ElementSection, "\x01\x01\x00"),
	"enormous-code-count":     declares(CodeSection, ""),
	"enormous-data-count":     declares(DataSection, ""),
	"enormous-data-size":      declares(DataSection, "\x01\x01"),
	"enormous-locals": guestWith(func(g *guest) {
		g.RawFunc(g.Type("", ""), "\x01"+Uint(math.MaxInt32)+I64+End)
	}),
	"enormous-locals-in-sum": guestWith(func(g *guest) {
		for t, i := g.Type("", ""), 0; i < 1000; i++ {
			g.RawFunc(t, "\x01"+Uint(9000)+I64+End)
		}
	}),
	"enormous-branch-table": guestWith(func(g *guest) { g.Func("", "", "", Const(0)+"\x0e"+Uint(math.MaxInt32)) }),
	"enormous-nesting":      guestWith(func(g *guest) { g.Func("", "", "", strings.Repeat("\x02\x40", 50_000)) }),
	"enormous-function":     guestWith(func(g *guest) { g.Func("", I32, "", Const(0)+strings.Repeat(I32Load, 300_000)) }),
	// The engine's compiler takes time in the square of these, and cannot be stopped.
	"enormous-loop-count": guestWith(func(g *guest) { g.Func(I32, "", "", strings.Repeat(Loop(Get(0)+BrIf(0)), 9000)) }),
	"enormous-table":      guestWith(func(g *guest) { g.Table(FuncRef, 100_000_000) }),
	"enormous-memory": func() []byte {
		var m Module
		m.Memory(60_000)
		m.Export("cortex_abi_version", KindFunction, m.Func("", I32, "", Const(abi.Version)))
		return m.Bytes()
	},
	"enormous-file": guestWith(func(g *guest) { g.Custom("ballast", strings.Repeat("\x00", 16<<20)) }),

	"import-not-offered": guestWith(func(g *guest) { g.Import("env", "system", I32, I32) }),
	"import-socket":      guestWith(func(g *guest) { g.Import("wasi_snapshot_preview1", "sock_accept", I32+I32+I32, I32) }),
	"import-wrong-type":  guestWith(func(g *guest) { g.Import("cortex", "log", I64, "") }),
	"import-global": guestWith(func(g *guest) {
		g.Add(ImportSection, Sized("env")+Sized("g")+KindGlobal+I32+"\x01")
	}),

	"counter-in-code": guestWith(func(g *guest) {
		g.call = Forever(Const(math.MaxInt32)+SetGlobal(0)) + Unreachable
	}),
	"counter-in-export":   guestWith(func(g *guest) { g.Export("mine", KindGlobal, 0) }),
	"counter-in-constant": guestWith(func(g *guest) { g.Global(I32, GetGlobal(1)) }),
	"counter-by-name":     guestWith(func(g *guest) { g.Export("cortex.meter.counter", KindGlobal, g.Global(I32, Const(0))) }),
	"counter-by-import":   guestWith(func(g *guest) { g.Import("cortex.meter", "tick", "", "") }),

	"unknown-abi-version": guestWith(func(g *guest) { g.version = Const(abi.Version + 1) }),
	"wrong-slot":          guestWith(func(g *guest) { g.slot = abi.SlotEviction }),
	"command":             guestWith(func(g *guest) { g.Export("_start", KindFunction, g.Func("", "", "", "")) }),
	"not-a-policy": func() []byte {
		var m Module
		m.Memory(1)
		return m.Bytes()
	},
	"buffer-out-of-bounds":  guestWith(func(g *guest) { g.buffer = Const(-16) }),
	"description-malformed": guestWith(func(g *guest) { g.describe = g.answer([]byte("\x0a\x7f")) }),
	"data-out-of-bounds":    guestWith(func(g *guest) { g.Data(-2, "data") }),
	"ill-typed":             guestWith(func(g *guest) { g.call = Const(0) }),
	"tail-call":             guestWith(func(g *guest) { g.Func("", "", "", "\x12"+Uint(g.Next())) }),
	"atomic-wait": guestWith(func(g *guest) {
		g.Func("", I32, "", Const(0)+Const(0)+Const64(-1)+"\xfe\x01\x02\x00")
	}),
	"truncated": func() []byte { whole := Allow(); return whole[:len(whole)/2] },
	"empty":     func() []byte { return nil },
	"not-wasm":  func() []byte { return []byte("#!/bin/sh\necho allow\n") },
}
