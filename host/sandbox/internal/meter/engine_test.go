package meter_test

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

var errSpent = errors.New("out of ticks")

// newValidator returns a function that says whether the engine takes a module.
// The interpreter shares the compiler's validation, and is quicker to ask.
func newValidator(t testing.TB) func(binary []byte) error {
	ctx := context.Background()
	r := wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfigInterpreter().WithCoreFeatures(api.CoreFeaturesV2).WithDebugInfoEnabled(false))
	t.Cleanup(func() { _ = r.Close(ctx) })
	return func(binary []byte) (err error) {
		defer func() {
			if p := recover(); p != nil {
				err = fmt.Errorf("the engine panicked: %v", p)
			}
		}()
		compiled, err := r.CompileModule(ctx, binary)
		if err != nil {
			return err
		}
		return compiled.Close(ctx)
	}
}

// engine runs original and rewritten modules side by side.
type engine struct {
	wazero.Runtime
	// slice is what each tick puts into the counter. At 0 every checkpoint ticks.
	slice           int32
	ticks, maxTicks int
	onTick          func(api.Module)
	tableGrowths    [][2]uint32
}

func newEngine(t testing.TB) *engine {
	ctx := context.Background()
	config := wazero.NewRuntimeConfig().WithCoreFeatures(api.CoreFeaturesV2).WithMemoryLimitPages(128).WithDebugInfoEnabled(false)
	e := &engine{Runtime: wazero.NewRuntimeWithConfig(ctx, config), maxTicks: 1 << 20}
	t.Cleanup(func() { _ = e.Close(ctx) })
	i32 := api.ValueTypeI32
	_, err := e.NewHostModuleBuilder(meter.Namespace).
		NewFunctionBuilder().WithGoModuleFunction(api.GoModuleFunc(e.tick), nil, nil).Export(meter.Tick).
		NewFunctionBuilder().WithGoFunction(api.GoFunc(e.growTable), []api.ValueType{i32, i32}, []api.ValueType{i32}).Export(meter.GrowTable).
		Instantiate(ctx)
	if err == nil {
		_, err = e.NewHostModuleBuilder("host").
			NewFunctionBuilder().WithFunc(func(x uint32) uint32 { return 3*x + 1 }).Export("mix").Instantiate(ctx)
	}
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func (e *engine) tick(_ context.Context, m api.Module, _ []uint64) {
	if e.ticks++; e.ticks > e.maxTicks {
		panic(errSpent)
	}
	if e.onTick != nil {
		e.onTick(m)
	}
	counter(m).Set(api.EncodeI32(e.slice))
}

func (e *engine) growTable(_ context.Context, stack []uint64) {
	delta, entries := api.DecodeU32(stack[0]), api.DecodeU32(stack[1])
	if uint64(delta)+uint64(entries) > 10_000 {
		panic(errSpent)
	}
	e.tableGrowths = append(e.tableGrowths, [2]uint32{delta, entries})
}

func counter(m api.Module) api.MutableGlobal {
	return m.ExportedGlobal(meter.Counter).(api.MutableGlobal)
}

// start instantiates a module, original or rewritten, and runs its start function.
func (e *engine) start(binary []byte) (m api.Module, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the engine panicked: %v", p)
		}
	}()
	ctx := context.Background()
	if m, err = e.InstantiateWithConfig(ctx, binary, wazero.NewModuleConfig().WithName("").WithStartFunctions()); err != nil {
		return nil, err
	}
	if start := m.ExportedFunction(meter.Start); start != nil {
		if _, err := start.Call(ctx); err != nil {
			return nil, errors.Join(err, m.Close(ctx))
		}
	}
	return m, nil
}

func (e *engine) startMetered(t testing.TB, binary []byte) api.Module {
	t.Helper()
	rewritten, err := meter.Rewrite(binary)
	if err != nil {
		t.Fatal(err)
	}
	m, err := e.start(rewritten.Binary)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = m.Close(context.Background()) })
	return m
}

// observe calls an export and describes all that came of it.
func observe(m api.Module, name string, arguments ...uint64) (string, error) {
	f := m.ExportedFunction(name)
	results, err := f.Call(context.Background(), arguments...)
	outcome := "trap: "
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), "\n")
		outcome += cause
	} else {
		for i, t := range f.Definition().ResultTypes() {
			if t == api.ValueTypeI32 || t == api.ValueTypeF32 {
				results[i] = uint64(uint32(results[i])) // The upper half is undefined.
			}
		}
		outcome = fmt.Sprint(results)
	}
	if memory := m.ExportedMemory("memory"); memory != nil {
		data, _ := memory.Read(0, memory.Size())
		outcome += fmt.Sprintf(", %d bytes of memory %.6x", len(data), sha256.Sum256(data))
	}
	return outcome, err
}

// same checks that a module's export "run" does the same with and without the
// meter, for each argument in turn. It returns how many calls did not trap.
func (e *engine) same(t testing.TB, binary []byte, arguments ...uint64) (completed int) {
	t.Helper()
	original, err := e.start(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer original.Close(context.Background())
	metered := e.startMetered(t, binary)
	for _, argument := range arguments {
		e.ticks = 0
		got, _ := observe(metered, "run", argument)
		want, err := observe(original, "run", argument)
		if got != want {
			t.Fatalf("run(%d) gives %s metered, but %s as it was", argument, got, want)
		}
		if err != nil {
			continue
		}
		if completed++; e.slice == 0 && e.ticks == 0 {
			t.Fatalf("run(%d) never ticked", argument)
		}
	}
	return completed
}
