// Package sandbox runs policy modules that nobody has to trust. It vets a
// module, rewrites it to count fuel, compiles it, and calls it through a pool
// of instances, each with bounded memory, time and output.
//
// It is the only importer of wazero, and of this repository it imports abi
// only. docs/sandbox.md lists the limits and the reason codes.
package sandbox

import (
	"slices"
	"sync"

	"github.com/hashicorp/go-hclog"
)

// keepRecent is how many compiled modules outlive their last plugin, so that a
// rollback, or the next config for the same module, needs no compile.
const keepRecent = 2

// Options configure a Runtime. The zero value caches and logs nothing.
type Options struct {
	// CacheDir keeps compiled code between runs; processes may share it. Whoever
	// can write there can run code as the host, so it is created with mode 0700
	// and not used if others can write to it.
	CacheDir string
	// Logger receives what guests print and log, and their faults.
	Logger hclog.Logger
}

// Runtime loads modules. A compiled module is shared by all the plugins in the
// process that use it, whichever Runtime loaded them. It is safe for concurrent
// use.
type Runtime struct {
	cacheDir string
	log      hclog.Logger
	shelf    *shelf

	mu sync.Mutex
	// recent holds a reference to the modules released last, oldest first.
	recent []*module
	closed bool
}

// NewRuntime returns a Runtime. A cache that cannot be used is logged and done
// without.
func NewRuntime(opts Options) *Runtime {
	r := &Runtime{cacheDir: opts.CacheDir, log: opts.Logger, shelf: processShelf}
	if r.log == nil {
		r.log = hclog.NewNullLogger()
	}
	return r
}

// Close frees the compiled modules and refuses further loads. A plugin that is
// still open keeps working, and frees its module when it is closed.
func (r *Runtime) Close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.trim(0)
}

// acquire returns the compiled form of spec's module, which must be released.
func (r *Runtime) acquire(spec *Spec) (*module, *Fault) {
	if size := int64(len(spec.Module)); size > spec.Limits.ModuleBytes {
		return nil, faultf(CodeModuleTooLarge, "the module has %d bytes and the limit is %d; raise module_size, or build with TinyGo",
			size, spec.Limits.ModuleBytes)
	}
	r.mu.Lock()
	closed := r.closed
	r.mu.Unlock()
	if closed {
		return nil, faultf(CodeClosed, "the sandbox is closed")
	}

	m := r.shelf.take(spec.Module)
	m.once.Do(func() { m.fault = r.build(m, spec) })
	f := m.fault
	if f == nil {
		f = m.fits(&spec.Limits)
	}
	if f != nil {
		r.release(m)
		return nil, f
	}
	return m, nil
}

func (r *Runtime) release(m *module) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if m.fault != nil || r.closed {
		r.shelf.drop(m)
		return
	}
	if i := slices.Index(r.recent, m); i >= 0 {
		r.recent = slices.Delete(r.recent, i, i+1)
		r.shelf.drop(m)
	}
	r.recent = append(r.recent, m)
	r.trim(keepRecent)
}

func (r *Runtime) trim(keep int) {
	for len(r.recent) > keep {
		r.shelf.drop(r.recent[0])
		r.recent = slices.Delete(r.recent, 0, 1)
	}
}
