// Package asm assembles WebAssembly modules for tests, valid or not, so that
// they need no tool but Go. It imports the standard library only.
package asm

import "encoding/binary"

// Header starts every module.
const Header = "\x00asm\x01\x00\x00\x00"

// Value types. A list of them is their concatenation.
const (
	I32       = "\x7f"
	I64       = "\x7e"
	F32       = "\x7d"
	F64       = "\x7c"
	V128      = "\x7b"
	FuncRef   = "\x70"
	ExternRef = "\x6f"
)

// Section ids.
const (
	CustomSection = iota
	TypeSection
	ImportSection
	FunctionSection
	TableSection
	MemorySection
	GlobalSection
	ExportSection
	StartSection
	ElementSection
	CodeSection
	DataSection
	DataCountSection
)

// The kinds of imports and exports.
const (
	KindFunction = "\x00"
	KindMemory   = "\x02"
	KindGlobal   = "\x03"
)

// Module collects the items of a module. The zero value is an empty one.
// Import before defining any function: imports come first among them.
type Module struct {
	items     [DataCountSection + 1][]string
	functions int
	start     string
	custom    string
}

// Uint encodes an unsigned integer.
func Uint(n int) string { return string(binary.AppendUvarint(nil, uint64(n))) }

// Int encodes a signed integer.
func Int(n int64) string {
	var out []byte
	for ; n < -64 || n >= 64; n >>= 7 {
		out = append(out, byte(n)|0x80)
	}
	return string(append(out, byte(n)&0x7f))
}

// Sized puts its length before data, as for a name.
func Sized(data string) string { return Uint(len(data)) + data }

// Section encodes a section.
func Section(id byte, content string) string { return string([]byte{id}) + Sized(content) }

// Add appends an encoded item to a section and returns its index there.
func (m *Module) Add(section int, item string) int {
	m.items[section] = append(m.items[section], item)
	return len(m.items[section]) - 1
}

// Type adds a function type.
func (m *Module) Type(params, results string) int {
	return m.Add(TypeSection, "\x60"+Sized(params)+Sized(results))
}

// Import adds an imported function.
func (m *Module) Import(module, name, params, results string) int {
	m.Add(ImportSection, Sized(module)+Sized(name)+KindFunction+Uint(m.Type(params, results)))
	m.functions++
	return m.functions - 1
}

// Next returns the index that the next function will get, for recursion.
func (m *Module) Next() int { return m.functions }

// Func adds a function. locals lists the types of those after the parameters.
func (m *Module) Func(params, results, locals string, code string) int {
	declared := Uint(len(locals))
	for i := range len(locals) {
		declared += "\x01" + locals[i:i+1]
	}
	return m.RawFunc(m.Type(params, results), declared+code+End)
}

// RawFunc adds a function whose body, locals and end included, is encoded.
func (m *Module) RawFunc(typeIndex int, body string) int {
	m.Add(FunctionSection, Uint(typeIndex))
	m.Add(CodeSection, Sized(body))
	m.functions++
	return m.functions - 1
}

// Export exports an item of the given kind.
func (m *Module) Export(name, kind string, index int) {
	m.Add(ExportSection, Sized(name)+kind+Uint(index))
}

// Memory adds a memory with no maximum and exports it as "memory".
func (m *Module) Memory(pages int) {
	m.Export("memory", KindMemory, m.Add(MemorySection, "\x00"+Uint(pages)))
}

// Table adds a table with no maximum.
func (m *Module) Table(refType string, size int) int {
	return m.Add(TableSection, refType+"\x00"+Uint(size))
}

// Global adds a mutable global.
func (m *Module) Global(valueType, initial string) int {
	return m.Add(GlobalSection, valueType+"\x01"+initial+End)
}

// Data puts bytes into memory when the module is instantiated.
func (m *Module) Data(address int, data string) {
	m.Add(DataSection, "\x00"+Const(address)+End+Sized(data))
}

// Start makes a function the start function.
func (m *Module) Start(function int) { m.start = Section(StartSection, Uint(function)) }

// Custom adds a custom section.
func (m *Module) Custom(name, content string) {
	m.custom += Section(CustomSection, Sized(name)+content)
}

// Bytes encodes the module.
func (m *Module) Bytes() []byte {
	out := []byte(Header)
	for id := TypeSection; id <= DataSection; id++ {
		switch id {
		case StartSection:
			out = append(out, m.start...)
		case CodeSection:
			out = append(out, Section(DataCountSection, Uint(len(m.items[DataSection])))...)
		}
		if len(m.items[id]) == 0 {
			continue
		}
		content := []byte(Uint(len(m.items[id])))
		for _, item := range m.items[id] {
			content = append(content, item...)
		}
		out = append(out, Section(byte(id), string(content))...)
	}
	return append(out, m.custom...)
}
