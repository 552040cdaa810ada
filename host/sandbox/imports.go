package sandbox

import (
	"context"
	"fmt"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

type importName struct{ module, name string }

// hostFunction is what a guest can import. Its arguments arrive in stack, and
// its result, if any, goes to stack[0].
type hostFunction struct {
	signature meter.Signature
	call      func(in *instance, stack []uint64)
}

// hostFunctions is all that a guest can reach outside its own memory.
var hostFunctions = func() map[importName]hostFunction {
	all := map[importName]hostFunction{
		{"cortex", "log"}: {meter.Signature{Params: i32 + i32 + i32}, (*instance).logCall},
	}
	for name, f := range wasiFunctions() {
		all[importName{wasiModule, name}] = f
	}
	return all
}()

// provideImports instantiates the meter's functions and those in wanted.
func provideImports(ctx context.Context, engine wazero.Runtime, wanted []meter.Import) error {
	builders := map[string]wazero.HostModuleBuilder{}
	provide := func(name importName, f hostFunction, price int64) {
		if builders[name.module] == nil {
			builders[name.module] = engine.NewHostModuleBuilder(name.module)
		}
		call := func(ctx context.Context, stack []uint64) {
			in := ctx.Value(instanceKey{}).(*instance)
			in.tick(price)
			f.call(in, stack)
		}
		builders[name.module].NewFunctionBuilder().
			WithGoFunction(api.GoFunc(call), []byte(f.signature.Params), []byte(f.signature.Results)).
			Export(name.name)
	}
	provide(importName{meter.Namespace, meter.Tick}, hostFunction{call: func(*instance, []uint64) {}}, 0)
	provide(importName{meter.Namespace, meter.GrowTable},
		hostFunction{meter.Signature{Params: i32 + i32, Results: i32}, (*instance).growTable}, hostCallFuel)
	for _, imp := range wanted {
		name := importName{imp.Module, imp.Name}
		provide(name, hostFunctions[name], hostCallFuel)
	}
	for name, builder := range builders {
		if _, err := builder.Instantiate(ctx); err != nil {
			return fmt.Errorf("provide %s: %w", name, err)
		}
	}
	return nil
}

func (in *instance) growTable(stack []uint64) {
	wanted := int64(api.DecodeU32(stack[0])) + int64(api.DecodeU32(stack[1]))
	if wanted > in.limits.TableEntries {
		stop(CodeTable, "the policy wanted %d table entries and the limit is %d; raise table_size", wanted, in.limits.TableEntries)
	}
}

// view returns the guest memory that an import was pointed at, and charges for
// going through it.
func (in *instance) view(address, length uint64) []byte {
	if length <= uint64(len(in.memory.data)) {
		if data, ok := in.memory.slice(api.DecodeU32(address), uint32(length)); ok {
			if length > bytesPerFuel*hostCallFuel {
				in.tick(int64(length / bytesPerFuel))
			}
			return data
		}
	}
	stop(CodeTrap, "the policy passed the host %d bytes at address %d, outside its memory", length, api.DecodeU32(address))
	return nil
}

// arg reads an i32 argument, whose upper half the engine leaves undefined.
func arg(stack []uint64, i int) uint64 { return uint64(api.DecodeU32(stack[i])) }
