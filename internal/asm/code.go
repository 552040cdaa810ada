package asm

// Code is a string of encoded instructions, so + joins it.

// Instructions without immediates, or with the only ones that make sense.
const (
	Unreachable = "\x00"
	Nop         = "\x01"
	Else        = "\x05"
	End         = "\x0b"
	Return      = "\x0f"
	Drop        = "\x1a"
	Select      = "\x1b"

	MemorySize = "\x3f\x00"
	MemoryGrow = "\x40\x00"
	MemoryCopy = "\xfc\x0a\x00\x00"
	MemoryFill = "\xfc\x0b\x00"

	I32Load   = "\x28\x00\x00"
	I64Load   = "\x29\x00\x00"
	I32Load8  = "\x2d\x00\x00"
	I32Store  = "\x36\x00\x00"
	I64Store  = "\x37\x00\x00"
	I32Eqz    = "\x45"
	I32Eq     = "\x46"
	I32LtU    = "\x49"
	I32GeU    = "\x4f"
	I64Ne     = "\x52"
	I32Add    = "\x6a"
	I32Sub    = "\x6b"
	I32Mul    = "\x6c"
	I32DivU   = "\x6e"
	I32And    = "\x71"
	I32Xor    = "\x73"
	I32Shl    = "\x74"
	I64Or     = "\x84"
	I64Extend = "\xad"

	NullFunc = "\xd0" + FuncRef
)

// Const pushes an i32.
func Const(n int) string { return "\x41" + Int(int64(int32(n))) }

// Const64 pushes an i64.
func Const64(n int64) string { return "\x42" + Int(n) }

// Block wraps code in a block with no parameters or results.
func Block(code string) string { return "\x02\x40" + code + End }

// Loop wraps code in a loop with no parameters or results.
func Loop(code string) string { return "\x03\x40" + code + End }

// If runs code, which may hold an Else, when the operand is not zero.
func If(code string) string { return "\x04\x40" + code + End }

// Forever repeats code.
func Forever(code string) string { return Loop(code + Br(0)) }

// Br branches to the label at the given depth.
func Br(depth int) string { return "\x0c" + Uint(depth) }

// BrIf branches if the operand is not zero.
func BrIf(depth int) string { return "\x0d" + Uint(depth) }

// Call calls a function.
func Call(function int) string { return "\x10" + Uint(function) }

// CallIndirect calls through a table.
func CallIndirect(typeIndex, table int) string { return "\x11" + Uint(typeIndex) + Uint(table) }

// Get pushes a local.
func Get(local int) string { return "\x20" + Uint(local) }

// Set pops into a local.
func Set(local int) string { return "\x21" + Uint(local) }

// Tee copies the operand into a local.
func Tee(local int) string { return "\x22" + Uint(local) }

// GetGlobal pushes a global.
func GetGlobal(global int) string { return "\x23" + Uint(global) }

// SetGlobal pops into a global.
func SetGlobal(global int) string { return "\x24" + Uint(global) }

// RefFunc pushes a reference to a function.
func RefFunc(function int) string { return "\xd2" + Uint(function) }

// TableGrow grows a table.
func TableGrow(table int) string { return "\xfc\x0f" + Uint(table) }
