// Package sandbox runs policy modules that nobody has to trust. It vets a
// module, rewrites it to count fuel, compiles it, and calls it through a pool
// of instances, each with bounded memory, time and output.
//
// It is the only importer of wazero, and of this repository it imports abi
// only. docs/sandbox.md lists the limits and the reason codes.
package sandbox

import (
	"crypto/sha256"
	"slices"
	"sync"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

// keepIdle is how many compiled modules outlive their last plugin, so that a
// rollback, or the next config for the same module, needs no compile.
const keepIdle = 2

// Options configure a Runtime. The zero value caches and logs nothing.
type Options struct {
	// CacheDir keeps compiled code between runs; processes may share it. Whoever
	// can write there can run code as the host, so it is created with mode 0700
	// and not used if others can write to it.
	CacheDir string
	// Logger receives what guests print and log, and their faults.
	Logger hclog.Logger
}

// Runtime compiles modules and shares each among the plugins that use it. It
// is safe for concurrent use.
type Runtime struct {
	cacheDir string
	log      hclog.Logger
	rewrite  func([]byte) (*meter.Module, error)

	mu      sync.Mutex
	modules map[[sha256.Size]byte]*module
	idle    []*module // oldest first
	closed  bool
}

// NewRuntime returns a Runtime. A cache that cannot be used is logged and done
// without.
func NewRuntime(opts Options) *Runtime {
	r := &Runtime{
		cacheDir: opts.CacheDir,
		log:      opts.Logger,
		rewrite:  meter.Rewrite,
		modules:  map[[sha256.Size]byte]*module{},
	}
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
	r.trimIdle(0)
}

// acquire returns the compiled form of spec's module, which must be released.
func (r *Runtime) acquire(spec *Spec) (*module, *Fault) {
	if size := int64(len(spec.Module)); size > spec.Limits.ModuleBytes {
		return nil, faultf(CodeModuleTooLarge, "the module has %d bytes and the limit is %d; raise module_size, or build with TinyGo",
			size, spec.Limits.ModuleBytes)
	}
	hash := sha256.Sum256(spec.Module)

	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return nil, faultf(CodeClosed, "the sandbox is closed")
	}
	m := r.modules[hash]
	if m == nil {
		m = &module{hash: hash, size: len(spec.Module)}
		r.modules[hash] = m
	}
	m.users++
	r.idle = slices.DeleteFunc(r.idle, func(idle *module) bool { return idle == m })
	r.mu.Unlock()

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
	if m.users--; m.users > 0 {
		return
	}
	if m.fault != nil || r.closed {
		r.forget(m)
		return
	}
	r.idle = append(r.idle, m)
	r.trimIdle(keepIdle)
}

func (r *Runtime) trimIdle(keep int) {
	for len(r.idle) > keep {
		r.forget(r.idle[0])
		r.idle = slices.Delete(r.idle, 0, 1)
	}
}

func (r *Runtime) forget(m *module) {
	delete(r.modules, m.hash)
	m.close()
}
