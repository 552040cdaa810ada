package sandbox

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"sync"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

// module is a vetted, metered and compiled module. Nothing in it depends on a
// plugin's limits or config.
//
// Each has a wazero runtime of its own. A shared one would keep every function
// type that it ever saw, and count references to compiled code by itself.
type module struct {
	hash  [sha256.Size]byte
	size  int
	users int // guarded by shelf.mu

	once     sync.Once
	fault    *Fault
	declared *meter.Module
	engine   wazero.Runtime
	cache    wazero.CompilationCache
	compiled wazero.CompiledModule
}

func (r *Runtime) build(m *module, spec *Spec) *Fault {
	metered, err := r.shelf.rewrite(spec.Module)
	if err != nil {
		return refusal(err)
	}
	if f := vet(metered); f != nil {
		return f
	}
	binary := metered.Binary
	metered.Binary = nil
	m.declared = metered

	var cacheErr error
	if r.cacheDir != "" && !spec.NoDiskCache {
		cacheErr = withCache(r.cacheDir, hex.EncodeToString(m.hash[:]), func(dir string) error { return m.compile(binary, dir) })
	}
	if m.compiled == nil {
		// The engine's error does not tell a bad module from a full disk.
		if err := m.compile(binary, ""); err != nil {
			return faultf(CodeInvalidModule, "not a valid WebAssembly module: %s", printable(err.Error()))
		}
	}
	if cacheErr != nil {
		r.log.Warn("the compile cache is not in use, so starts are slower", "dir", r.cacheDir, "error", cacheErr)
	}
	return nil
}

// compile leaves m either compiled or closed.
func (m *module) compile(binary []byte, cacheDir string) (err error) {
	defer func() {
		// The compiler gets no workers, because a panic in one could not be caught.
		if p := recover(); p != nil {
			err = fmt.Errorf("the compiler failed: %v", p)
		}
		if err != nil {
			m.close()
		}
	}()
	ctx := context.Background()
	// The rewriter knows these features and no others.
	config := wazero.NewRuntimeConfig().WithCoreFeatures(api.CoreFeaturesV2).WithDebugInfoEnabled(false)
	if cacheDir != "" {
		if m.cache, err = wazero.NewCompilationCacheWithDir(cacheDir); err != nil {
			return err
		}
		config = config.WithCompilationCache(m.cache)
	}
	m.engine = wazero.NewRuntimeWithConfig(ctx, config)
	if err := provideImports(ctx, m.engine, m.declared.Imports); err != nil {
		return err
	}
	m.compiled, err = m.engine.CompileModule(ctx, binary)
	return err
}

// close frees the compiled code. It can fail only on open files, and guests
// have none.
func (m *module) close() {
	ctx := context.Background()
	if m.compiled != nil {
		_ = m.compiled.Close(ctx)
	}
	if m.engine != nil {
		_ = m.engine.Close(ctx)
	}
	if m.cache != nil {
		_ = m.cache.Close(ctx)
	}
	m.compiled, m.engine, m.cache = nil, nil, nil
}
