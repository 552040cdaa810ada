package meter_test

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
	. "github.com/cortex-host/cortex/internal/asm"
)

// These tests hold no list of instructions. They ask the engine which ones it
// takes, so they notice when a new release takes more.

// allOpcodes returns every opcode of one byte, and of two behind a prefix.
func allOpcodes() []string {
	var opcodes []string
	for op := range 256 {
		if op < 0xfb || op == 0xff {
			opcodes = append(opcodes, string([]byte{byte(op)}))
		}
		opcodes = append(opcodes, "\xfd"+Uint(op))
		if op < 32 {
			opcodes = append(opcodes, "\xfb"+Uint(op), "\xfc"+Uint(op), "\xfe"+Uint(op))
		}
	}
	return opcodes
}

// immediates holds what can follow an opcode, shortest first. The byte 3 is also
// `loop`, so a parser that takes it for an instruction does not go unnoticed.
var immediates = []string{
	"", "\x00", FuncRef, "\x00\x03", "\x00\x00", "\x01" + I32, "\x40" + End, "\x00\x03\x01",
	strings.Repeat("\x03", 4), strings.Repeat("\x03", 8), strings.Repeat("\x03", 16),
}

// furnished returns a module with one of everything that an instruction can name.
func furnished() *Module {
	var m Module
	m.Memory(1)
	m.Table(FuncRef, 4)
	m.Global(I32, Const(0))
	m.Add(DataSection, "\x01"+Sized("data"))
	m.Add(ElementSection, "\x01\x00\x01"+Uint(m.Func("", "", "", "")))
	return &m
}

func holding(results, code string) []byte {
	m := furnished()
	m.Func(I32, results, "", code)
	return m.Bytes()
}

func TestRewriterAndEngineTakeTheSameInstructions(t *testing.T) {
	validate := newValidator(t)
	taken := 0
	for _, opcode := range allOpcodes() {
		known := false
		for _, immediate := range immediates {
			// After unreachable, any operands will do.
			original := holding("", Unreachable+opcode+immediate+Drop)
			want := validate(original)
			rewritten, got := meter.Rewrite(original)
			if got == nil {
				got = validate(rewritten.Binary)
			}
			known = known || want == nil
			// The engine lets ref.null name a type although that proposal is off.
			if (got == nil) != (want == nil) && (opcode != "\xd0" || immediate[0] != 0) {
				t.Errorf("% x: the original gives %v, and the rewritten %v", opcode+immediate, want, got)
			}
		}
		if known {
			taken++
		}
	}
	// WebAssembly 2.0 has 437 opcodes; else and end cannot stand alone.
	if taken != 435 {
		t.Errorf("the engine took %d opcodes", taken)
	}
}

var operandLists = [][]string{
	{V128, V128}, {V128}, {}, {I32}, {I64}, {F32}, {F64}, {I32, I32}, {I64, I64}, {F32, F32}, {F64, F64},
	{I32, I64}, {I32, F32}, {I32, F64}, {I32, V128}, {V128, I32}, {V128, I64}, {V128, F32}, {V128, F64}, {V128, V128, V128},
}

var (
	// An i32 stays small enough to be an address.
	loads  = map[string]string{I32: I32Load8, I64: I64Load, F32: "\x2a\x00\x00", F64: "\x2b\x00\x00", V128: "\xfd\x00\x00\x00"}
	stores = map[string]string{"": Drop, I32: I32Store, I64: I64Store, F32: "\x38\x00\x00", F64: "\x39\x00\x00", V128: "\xfd\x0b\x00\x00"}
)

// discover returns the shortest instruction with this opcode, and its result.
func discover(validate func([]byte) error, opcode string) (instruction, result string) {
	for _, immediate := range immediates {
		for _, result := range []string{"", V128, I32, I64, F32, F64} {
			if validate(holding(result, Unreachable+opcode+immediate)) == nil {
				return opcode + immediate, result
			}
		}
	}
	return "", ""
}

// exercise returns code that gives an instruction operands from the memory at
// local 0 and stores its result, or "" if the engine does not know it.
func exercise(t *testing.T, validate func([]byte) error, opcode string) string {
	instruction, result := discover(validate, opcode)
	if instruction == "" {
		return ""
	}
	for _, operands := range operandLists {
		code := Const(0x8000)
		for n, valueType := range operands {
			code += Get(0) + Const(16*n) + I32Add + loads[valueType]
		}
		// The loop puts a checkpoint on each side, with the address live across them.
		if code = Loop(code + Loop("") + instruction + Loop("") + stores[result]); validate(holding("", code)) == nil {
			return code
		}
	}
	t.Fatalf("% x takes operands that this test does not know", opcode)
	return ""
}

// This covers the numeric, memory and vector instructions. The rest need more
// around them, and get it in TestFamilies.
func TestEveryPlainInstructionComputesTheSame(t *testing.T) {
	validate, e := newValidator(t), newEngine(t)
	var m Module
	m.Memory(1)
	noise := make([]byte, 256)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise[:128])
	m.Data(0, string(noise))

	var functions string
	var arguments []uint64
	for _, opcode := range allOpcodes() {
		plain := len(opcode) == 1 && 0x28 <= opcode[0] && opcode[0] <= 0xc4 && opcode != MemoryGrow[:1] ||
			opcode[0] == 0xfd || opcode[0] == 0xfc && opcode[1] < 8
		if !plain {
			continue
		}
		if code := exercise(t, validate, opcode); code != "" {
			f := m.Func(I32, "", "", code)
			functions += Uint(f)
			arguments = append(arguments, uint64(f<<8), uint64(f<<8|37), uint64(f<<8|128))
		}
	}
	count := m.Next()
	m.Add(ElementSection, "\x00"+Const(0)+End+Uint(count)+functions)
	const i32ShrU = "\x76"
	dispatch := Get(0) + Const(0xff) + I32And + Get(0) + Const(8) + i32ShrU + CallIndirect(0, m.Table(FuncRef, count))
	m.Export("run", KindFunction, m.Func(I32, "", "", dispatch))

	completed := e.same(t, m.Bytes(), arguments...)
	// Only divisions and conversions can trap.
	if count != 400 || completed < len(arguments)*9/10 {
		t.Errorf("ran %d instructions, and %d of %d calls completed", count, completed, len(arguments))
	}
}
