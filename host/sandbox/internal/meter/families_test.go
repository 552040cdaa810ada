package meter_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero/api"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
	. "github.com/cortex-host/cortex/internal/asm"
)

func tableGet(table int) string     { return "\x25" + Uint(table) }
func tableSet(table int) string     { return "\x26" + Uint(table) }
func tableSize(table int) string    { return "\xfc\x10" + Uint(table) }
func tableFill(table int) string    { return "\xfc\x11" + Uint(table) }
func tableCopy(to, from int) string { return "\xfc\x0e" + Uint(to) + Uint(from) }
func tableInit(seg, to int) string  { return "\xfc\x0c" + Uint(seg) + Uint(to) }
func memoryInit(segment int) string { return "\xfc\x08" + Uint(segment) + "\x00" }
func vector(items ...string) string { return Uint(len(items)) + strings.Join(items, "") }
func typed(op string, t int) string { return op + Int(int64(t)) }
func brTable(depths ...int) (code string) {
	for _, depth := range depths {
		code += Uint(depth)
	}
	return "\x0e" + Uint(len(depths)-1) + code
}

const refIsNull = "\xd1"

// family is a module under construction that already has an import, so that
// function indexes on both sides of the added imports are in play.
type family struct {
	Module
	mix, unary, double, negate int
}

// families returns the code of run(i32) -> i32, which has the i32 locals 1 and 2.
var families = map[string]func(m *family) string{
	"calls and recursion": func(m *family) string {
		below := func(n int) string { return Get(0) + Const(n) + I32Sub + Call(m.Next()) }
		fibonacci := m.Func(I32, I32, "", Get(0)+Const(2)+I32LtU+If(Get(0)+Return)+below(1)+below(2)+I32Add)
		return Get(0) + Const(15) + I32And + Call(fibonacci) + Call(m.mix)
	},
	"branch table": func(*family) string {
		return Block(Block(Block(Get(0)+brTable(0, 1, 2, 1, 0))+Const(10)+Return)+Const(20)+Return) + Const(30)
	},
	"branch out of the function": func(*family) string {
		return Const(5) + Get(0) + BrIf(0) + Drop + Const(6) + Br(0) + Loop(Nop) + Unreachable
	},
	"select and globals": func(m *family) string {
		g := m.Global(I32, Const(7))
		return GetGlobal(g) + Get(0) + Get(0) + Const(1) + I32And + Select + Const(3) + I32Mul + SetGlobal(g) +
			GetGlobal(g) + Const(9) + Get(0) + "\x1c\x01" + I32
	},
	"globals of every type": func(m *family) string {
		code := ""
		for i, g := range [][2]string{
			{I64, Const64(-1 << 62)}, {F32, "\x43\x03\x10\x03\x10"}, {F64, "\x44" + strings.Repeat("\x03", 8)},
			{V128, "\xfd\x0c" + strings.Repeat("\x0b\x03", 8)},
		} {
			code += Const(16*i) + GetGlobal(m.Global(g[0], g[1])) + stores[g[0]]
		}
		return code + GetGlobal(m.Global(ExternRef, "\xd0"+ExternRef)) + refIsNull
	},
	"multi-value blocks": func(m *family) string {
		pair := m.Type(I32+I32, I32+I32)
		step := Tee(1) + I32Add + Get(1) + Const(1) + I32Sub + Tee(1) + Get(1)
		return Const(0) + Get(0) + Const(1) + I32Add + typed("\x03", pair) + step + BrIf(0) + End +
			Get(0) + typed("\x04", pair) + Call(m.double) + Else + Call(m.negate) + End +
			typed("\x02", pair) + Get(0) + brTable(0, 0) + End + I32Sub
	},
	"multi-value calls": func(m *family) string {
		swap := m.Func(I32+I64, I64+I32, "", Get(1)+Get(0)+Get(0)+BrIf(0)+Const(1)+I32Add)
		return Const(8) + Get(0) + Const64(1<<40) + Call(swap) + Set(1) + I64Store + Get(1)
	},
	"bulk memory": func(m *family) string {
		segment := m.Add(DataSection, "\x01"+Sized(strings.Repeat("0123456789", 30)))
		m.Add(DataSection, "\x02\x00"+Const(9000)+End+Sized("active"))
		return Const(100) + Get(0) + Get(0) + MemoryFill + Const(50) + Const(3) + Get(0) + memoryInit(segment) +
			Const(60) + Const(40) + Get(0) + MemoryCopy + Const(0) + Const(55) + Const(16) + MemoryCopy +
			Const(2000) + Const(1) + Const(4000) + MemoryFill +
			Get(0) + Const(7) + I32Eq + If("\xfc\x09"+Uint(segment)) + Get(0)
	},
	"memory growth": func(*family) string { return Get(0) + Const(1) + I32And + MemoryGrow + MemorySize + I32Mul },
	"references": func(m *family) string {
		table := m.Table(FuncRef, 4)
		m.Add(ElementSection, "\x03\x00"+vector(Uint(m.double), Uint(m.negate)))
		g := m.Global(FuncRef, RefFunc(m.negate))
		return Const(0) + RefFunc(m.double) + tableSet(table) + Const(1) + GetGlobal(g) + tableSet(table) +
			Const(2) + RefFunc(m.double) + RefFunc(m.negate) + Get(0) + "\x1c\x01" + FuncRef + tableSet(table) +
			Const(3) + tableGet(table) + refIsNull + Get(0) + Const(3) + I32And + CallIndirect(m.unary, table)
	},
	"every kind of element segment": func(m *family) string {
		first, second := m.Table(FuncRef, 8), m.Table(FuncRef, 8)
		indexes := vector(Uint(m.double), Uint(m.mix))
		expressions := vector(RefFunc(m.negate)+End, RefFunc(m.double)+End)
		at := func(n int) string { return Const(n) + End }
		for _, segment := range []string{
			"\x00" + at(0) + indexes, "\x01\x00" + indexes, "\x02\x01" + at(0) + "\x00" + indexes, "\x03\x00" + indexes,
			"\x04" + at(2) + expressions, "\x05" + FuncRef + expressions, "\x06\x01" + at(2) + FuncRef + expressions,
			"\x07" + FuncRef + vector(NullFunc+End),
		} {
			m.Add(ElementSection, segment)
		}
		code := Const(4) + Const(0) + Const(2) + tableInit(1, first) + Const(4) + Const(0) + Const(2) + tableInit(5, second) + Get(0)
		for slot := range 6 {
			code += Const(slot) + CallIndirect(m.unary, first) + Const(slot) + CallIndirect(m.unary, second)
		}
		return code + Get(0) + Const(7) + I32Eq + If("\xfc\x0d\x01")
	},
	"bulk tables": func(m *family) string {
		first, second := m.Table(FuncRef, 300), m.Table(FuncRef, 300)
		m.Export("double", KindFunction, m.double)
		return Const(0) + RefFunc(m.double) + Get(0) + tableFill(first) + Const(1) + Const(0) + Get(0) + tableCopy(second, first) +
			RefFunc(m.double) + Get(0) + TableGrow(second) + tableSize(second) + I32Add + Const(1) + CallIndirect(m.unary, second)
	},
	"start function": func(m *family) string {
		g := m.Global(I32, Const(1))
		m.Start(m.Func("", "", "", GetGlobal(g)+Call(m.mix)+SetGlobal(g)))
		return GetGlobal(g)
	},
	"long straight code": func(*family) string {
		return strings.Repeat(Get(0), 700) + strings.Repeat(I32Add+Const(3)+I32Mul, 699)
	},
	"padded integers": func(m *family) string {
		return "\x20\x80\x80\x80\x80\x00" + "\x10" + string([]byte{0x80 | byte(m.double)}) + "\x80\x80\x80\x00" + "\x41\xff\xff\xff\xff\x7f" + I32Add
	},
	"traps": func(*family) string { return Const(0) + Const(1) + I32Store + Const(100) + Get(0) + I32DivU },
}

func familyModule(define func(*family) string) []byte {
	var m family
	m.mix = m.Import("host", "mix", I32, I32)
	m.Memory(1)
	m.unary = m.Type(I32, I32)
	m.double = m.Func(I32, I32, "", Get(0)+Get(0)+I32Add)
	m.negate = m.Func(I32, I32, "", Const(0)+Get(0)+I32Sub)
	m.Export("run", KindFunction, m.Func(I32, I32, I32+I32, define(&m)))
	return m.Bytes()
}

func TestFamilies(t *testing.T) {
	e := newEngine(t)
	for name, define := range families {
		t.Run(name, func(t *testing.T) {
			for _, e.slice = range []int32{0, 1000} {
				if completed := e.same(t, familyModule(define), 0, 1, 2, 3, 200, 70_000, 7, 4); completed < 4 {
					t.Errorf("only %d calls completed", completed)
				}
			}
		})
	}
}

// fuel returns what one call of run burns.
func fuel(t *testing.T, e *engine, binary []byte, argument uint64) int {
	t.Helper()
	const plenty = 1 << 30
	m := e.startMetered(t, binary)
	counter(m).Set(plenty)
	if _, err := observe(m, "run", argument); err != nil {
		t.Fatal(err)
	}
	return plenty - int(api.DecodeI32(counter(m).Get()))
}

func TestPrices(t *testing.T) {
	e := newEngine(t)
	countDown := Get(0) + Const(1) + I32Sub + Tee(0)
	for name, c := range map[string]struct {
		define func(*family) string
		want   int // for the argument 640, besides the entry of run
	}{
		"nothing":      {func(*family) string { return "" }, 0},
		"a turn":       {func(*family) string { return Loop(countDown + BrIf(0)) }, 640 - 1}, // The first stands for the entry.
		"a call":       {func(m *family) string { return Get(0) + Call(m.double) + Call(m.negate) + Drop }, 2},
		"memory.fill":  {func(*family) string { return Const(0) + Const(0) + Get(0) + MemoryFill }, 10},
		"memory.copy":  {func(*family) string { return Const(0) + Const(0) + Get(0) + MemoryCopy }, 10},
		"a big fill":   {func(*family) string { return Const(0) + Const(0) + Const(6400) + MemoryFill }, 100},
		"a small fill": {func(*family) string { return Const(0) + Const(0) + Const(64) + MemoryFill }, 0},
		"memory.init": {func(m *family) string {
			return Const(0) + Const(0) + Get(0) + memoryInit(m.Add(DataSection, "\x01"+Sized(strings.Repeat("x", 640))))
		}, 10},
		"table.fill": {func(m *family) string { return Const(0) + NullFunc + Get(0) + tableFill(m.Table(FuncRef, 640)) }, 80},
		"table.copy": {func(m *family) string { return Const(0) + Const(0) + Get(0) + tableCopy(m.Table(FuncRef, 640), 0) }, 80},
		"table.init": {func(m *family) string {
			segment := m.Add(ElementSection, "\x01\x00"+vector(slices.Repeat([]string{Uint(m.double)}, 640)...))
			return Const(0) + Const(0) + Get(0) + tableInit(segment, m.Table(FuncRef, 640))
		}, 80},
		// A constant before a branch target is not the operand on every path.
		"a fill behind a join": {func(*family) string {
			return Const(0) + Const(0) + "\x02" + I32 + Get(0) + Get(0) + BrIf(0) + Drop + Const(1) + End + MemoryFill
		}, 10},
	} {
		binary := familyModule(func(m *family) string { return c.define(m) + Const(0) })
		if got := fuel(t, e, binary, 640) - 1; got != c.want {
			t.Errorf("%s costs %d; want %d", name, got, c.want)
		}
	}
}

func TestHostSeesTableGrowthFirst(t *testing.T) {
	e := newEngine(t)
	fuel(t, e, familyModule(func(m *family) string {
		m.Table(ExternRef, 5)
		table := m.Table(FuncRef, 10)
		return NullFunc + Get(0) + TableGrow(table) + Drop + NullFunc + Const(1) + TableGrow(table)
	}), 100)
	if want := [][2]uint32{{100, 15}, {1, 115}}; !slices.Equal(e.tableGrowths, want) {
		t.Errorf("the host saw %v; want %v", e.tableGrowths, want)
	}
}

func TestTrapNamesItsFunction(t *testing.T) {
	names := func(content string) []byte {
		return familyModule(func(m *family) string {
			m.Custom("name", content)
			return Call(m.Func("", I32, "", Unreachable))
		})
	}
	e := newEngine(t)
	_, err := observe(e.startMetered(t, names("\x01"+Sized(vector(Uint(3)+Sized("culprit\xff"), Uint(4)+Sized("caller"))))), "run", 0)
	if err == nil || !strings.Contains(err.Error(), ".culprit?() i32\n\t.caller(") {
		t.Errorf("got %v", err)
	}
	// The engine would allocate from this count.
	e.startMetered(t, names("\x01"+Sized("\xff\xff\xff\xff\x0f")))
}

func TestBaselineNeverTicks(t *testing.T) {
	e := newEngine(t)
	rewritten, err := meter.Baseline(familyModule(families["calls and recursion"]))
	if err != nil {
		t.Fatal(err)
	}
	m, err := e.start(rewritten.Binary)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := observe(m, "run", 10); !strings.HasPrefix(got, "[166]") || e.ticks > 0 {
		t.Errorf("got %s, %v, after %d ticks", got, err, e.ticks)
	}
}
