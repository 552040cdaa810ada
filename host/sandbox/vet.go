package sandbox

import (
	"errors"
	"strings"

	"github.com/tetratelabs/wazero/api"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

// What a guest exports; abi/plugin.proto says what each does.
const (
	exportMemory     = "memory"
	exportInitialize = "_initialize"
	exportVersion    = "cortex_abi_version"
	exportDescribe   = "cortex_describe"
	exportBuffer     = "cortex_buffer"
	exportConfigure  = "cortex_configure"
	exportCall       = "cortex_call"
)

// Value types, for spelling a meter.Signature.
const (
	i32 = string(rune(api.ValueTypeI32))
	i64 = string(rune(api.ValueTypeI64))
)

var exportSignatures = map[string]meter.Signature{
	exportInitialize: {},
	exportVersion:    {Results: i32},
	exportDescribe:   {Results: i64},
	exportBuffer:     {Params: i32, Results: i32},
	exportConfigure:  {Params: i32, Results: i64},
	exportCall:       {Params: i32, Results: i64},
}

// refusal gives an error of the rewriter its code.
func refusal(err error) *Fault {
	code := CodeInvalidModule
	switch {
	case errors.Is(err, meter.ErrFeature):
		return faultf(CodeUnsupported, "%v; build for WebAssembly 2.0 with no later proposal", err)
	case errors.Is(err, meter.ErrImport):
		code = CodeImport
	case errors.Is(err, meter.ErrTooComplex):
		code = CodeTooComplex
	case errors.Is(err, meter.ErrTamper):
		code = CodeMeterReference
	}
	return faultf(code, "%v", err)
}

// vet checks what every ABI version has in common. The other exports are
// checked once the guest has named its version.
func vet(m *meter.Module) *Fault {
	_, reactor := m.Functions[exportInitialize]
	if _, command := m.Functions["_start"]; command && !reactor {
		return faultf(CodeNotReactor, "the module is a command, which exits after main; build it with -buildmode=c-shared (in C, -mexec-model=reactor)")
	}
	for _, imp := range m.Imports {
		offered, ok := hostFunctions[importName{imp.Module, imp.Name}]
		if !ok {
			return faultf(CodeImport, "the module imports %q from %q, which the host does not offer; a policy gets cortex.log and WASI preview 1 without sockets",
				imp.Name, imp.Module)
		}
		if offered.signature != imp.Signature {
			return faultf(CodeImport, "the module imports %s.%s as %s, but the host offers %s",
				imp.Module, imp.Name, spell(imp.Signature), spell(offered.signature))
		}
	}
	if !m.Memory[exportMemory] {
		return faultf(CodeMissingExport, "the module does not export its memory as %q", exportMemory)
	}
	if reactor {
		return vetExports(m, exportInitialize, exportVersion)
	}
	return vetExports(m, exportVersion)
}

func vetExports(m *meter.Module, names ...string) *Fault {
	for _, name := range names {
		got, ok := m.Functions[name]
		if !ok {
			return faultf(CodeMissingExport, "the module does not export %s; is it a Cortex policy? `cortex plugin init` writes one", name)
		}
		if want := exportSignatures[name]; got != want {
			return faultf(CodeMissingExport, "the module exports %s as %s, but it must be %s", name, spell(got), spell(want))
		}
	}
	return nil
}

// fits checks what an instance would allocate before it runs.
func (m *module) fits(l *Limits) *Fault {
	if initial := m.initialMemory(); initial > l.MemoryBytes {
		return faultf(CodeMemory, "the module starts with %d bytes of memory and the limit is %d; raise memory", initial, l.MemoryBytes)
	}
	if entries := m.declared.TableEntries; entries > uint64(l.TableEntries) {
		return faultf(CodeTable, "the module starts with %d table entries and the limit is %d; raise table_size", entries, l.TableEntries)
	}
	return nil
}

func (m *module) initialMemory() int64 { return int64(m.declared.MemoryPages) * pageBytes }

func spell(s meter.Signature) string {
	list := func(types string) string {
		var names []string
		for _, t := range []byte(types) {
			names = append(names, api.ValueTypeName(t))
		}
		return "(" + strings.Join(names, ", ") + ")"
	}
	return list(s.Params) + " -> " + list(s.Results)
}
