package sandbox

import (
	"context"
	"math/rand/v2"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

// instance is one running copy of a module. It serves one caller at a time.
type instance struct {
	limits *Limits
	// ctx leads host functions back to this instance. It is never canceled.
	ctx    context.Context
	guest  api.Module
	memory memory
	budget budget
	output output

	running, buffer, call *function
	arguments             [1]uint64
	// The guest's input buffer.
	inputAt, inputSize uint32

	request []byte
	decoder abi.Decoder

	// burned is the fuel of all earlier calls, and skipped all the time that the
	// guest asked to sleep. Its clock is made of the two.
	burned, skipped int64
	random          rand.PCG

	// bloatedAt is the size of memory at which the instance is retired.
	bloatedAt int
	// proven is true once the instance has given a good answer.
	proven bool
}

type instanceKey struct{}

// start instantiates m and runs it up to the point where it can be configured.
func (m *module) start(ctx context.Context, limits *Limits, log *guestLog) (*instance, *Fault) {
	in := &instance{limits: limits, output: output{log: log}, request: make([]byte, 0, minBuffer)}
	in.ctx = context.WithValue(context.Background(), instanceKey{}, in)
	in.budget = budget{fuel: limits.SetupFuel, deadline: limits.SetupDeadline, setup: ctx}
	in.memory.init(limits.MemoryBytes)
	f := in.instantiate(m)
	if f == nil {
		f = in.initialize(m.declared)
	}
	if f != nil {
		in.close()
		return nil, f
	}
	return in, nil
}

// instantiate runs no guest code: the rewriter has made the start function an
// export.
func (in *instance) instantiate(m *module) (f *Fault) {
	defer func() {
		if p := recover(); p != nil {
			f = faultf(CodeInvalidModule, "the module cannot be instantiated: %v", p)
		}
	}()
	allocator := experimental.MemoryAllocatorFunc(func(_, _ uint64) experimental.LinearMemory { return &in.memory })
	guest, err := m.engine.InstantiateModule(experimental.WithMemoryAllocator(in.ctx, allocator),
		m.compiled, wazero.NewModuleConfig().WithName("").WithStartFunctions())
	if err != nil {
		return faultf(CodeInvalidModule, "the module cannot be instantiated: %s", printable(err.Error()))
	}
	in.guest = guest
	in.budget.counter = guest.ExportedGlobal(meter.Counter).(api.MutableGlobal)
	return nil
}

func (in *instance) initialize(declared *meter.Module) *Fault {
	for _, step := range []struct{ export, name string }{{meter.Start, "the start function"}, {exportInitialize, exportInitialize}} {
		if _, ok := declared.Functions[step.export]; ok {
			if _, f := in.run(exported(in.guest, step.export), 0); f != nil {
				return during(step.name, f)
			}
		}
	}
	version, f := in.run(exported(in.guest, exportVersion), 0)
	if f != nil {
		return during(exportVersion, f)
	}
	if v := api.DecodeI32(version); v != abi.Version {
		return faultf(CodeABIVersion, "the module speaks ABI version %d and this host speaks %d; rebuild it with this host's SDK", v, abi.Version)
	}
	if f := vetExports(declared, exportDescribe, exportBuffer, exportConfigure, exportCall); f != nil {
		return f
	}
	in.buffer, in.call = exported(in.guest, exportBuffer), exported(in.guest, exportCall)
	return nil
}

func during(step string, f *Fault) *Fault {
	f.Message = "in " + step + ", " + f.Message
	return f
}

func (in *instance) describe() ([]abi.Policy, *Fault) {
	answer, f := in.ask(exported(in.guest, exportDescribe), 0)
	if f != nil {
		return nil, during(exportDescribe, f)
	}
	var description abi.Description
	if err := in.decoder.Description(answer, &description); err != nil {
		return nil, during(exportDescribe, badAnswer(err))
	}
	for _, p := range description.Policies {
		if name := string(p.Slot) + p.Name; p.Name == "" || printable(name) != name {
			return nil, faultf(CodeAnswerMalformed, "the module names a policy %q; a name is one short line", printable(p.Name))
		}
	}
	return description.Policies, nil
}

// configure ends the setup. encoded is an abi.Configuration.
func (in *instance) configure(encoded []byte) *Fault {
	refusal, f := in.exchange(exported(in.guest, exportConfigure), encoded)
	if f != nil {
		return during(exportConfigure, f)
	}
	if len(refusal) > 0 {
		return faultf(CodeConfig, "the policy refuses its config: %s", printable(string(refusal)))
	}
	in.budget.fuel, in.budget.deadline, in.budget.setup = in.limits.Fuel, in.limits.Deadline, nil
	// A guest that leaks is retired while it still has room to answer.
	configured := len(in.memory.data)
	in.bloatedAt = configured + (int(in.memory.limit)-configured)/4*3
	return nil
}

func (in *instance) close() {
	if in.guest != nil {
		_ = in.guest.Close(in.ctx) // It can fail only on open files.
	}
	in.memory.Free()
}
