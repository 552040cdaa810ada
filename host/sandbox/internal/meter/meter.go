// Package meter vets a WebAssembly binary and rewrites it so that it cannot
// run for long without calling the host. It imports the standard library only.
//
// The rewritten module counts down a fresh global at function entries, loop
// headers and inside long runs of straight code, and by size before bulk
// instructions. Below zero it calls the imported function Tick.
//
// This is security code. It parses every byte that the engine will see, checks
// each declared count against the bytes that are left, and refuses whatever it
// does not know. It does not check types: the engine does that afterwards.
package meter

import (
	"errors"
	"fmt"
)

// The names that the rewriter adds to a module. A module that uses Namespace
// itself is refused.
const (
	// Namespace is the module of the added imports and the prefix of the added exports.
	Namespace = "cortex.meter"
	// Tick, () -> (), is called when Counter is below zero. The host refills
	// Counter or stops the guest.
	Tick = "tick"
	// GrowTable, (delta, entries i32) -> delta, is called before table.grow with
	// the size of all tables together.
	GrowTable = "grow_table"
	// Counter is the exported, mutable i32 that counts down.
	Counter = Namespace + ".counter"
	// Start is the module's start function, if it had one. It is exported and
	// no longer runs by itself, so the host can set Counter first.
	Start = Namespace + ".start"
)

// Every error of Rewrite wraps one of these.
var (
	ErrMalformed  = errors.New("not a valid WebAssembly module")
	ErrFeature    = errors.New("the module uses what the sandbox does not support")
	ErrImport     = errors.New("the module imports what the host does not offer")
	ErrTooComplex = errors.New("the module is too costly to compile")
	ErrTamper     = errors.New("the module refers to the fuel meter")
)

// Module is a rewritten module and what the original declared.
type Module struct {
	Binary  []byte
	Imports []Import
	// Functions maps each exported function to its signature.
	Functions map[string]Signature
	// Memory holds the names under which the memory is exported.
	Memory       map[string]bool
	MemoryPages  uint32
	TableEntries uint64
}

// Import is an imported function. Nothing else can be imported.
type Import struct {
	Module, Name string
	Signature    Signature
}

// Signature holds a function's value types, a byte each as in the binary format.
type Signature struct{ Params, Results string }

// Rewrite returns the metered form of a WebAssembly 2.0 binary. Its time and
// memory are in proportion to len(binary).
func Rewrite(binary []byte) (*Module, error) { return rewrite(binary, true) }

// Baseline is Rewrite with the counting left out, for measuring what the
// counting costs. Its result must never run in a host.
func Baseline(binary []byte) (*Module, error) { return rewrite(binary, false) }

// refusal carries an error out of the parser, which would otherwise check one
// after every byte.
type refusal struct{ err error }

func refuse(kind error, format string, args ...any) {
	panic(refusal{fmt.Errorf("%w: %s", kind, fmt.Sprintf(format, args...))})
}

func rewrite(binary []byte, counting bool) (m *Module, err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case refusal:
			m, err = nil, r.err
		default:
			panic(r)
		}
	}()
	w := &rewriter{
		counting:   counting,
		effortLeft: moduleEffort(len(binary)),
		refs:       map[uint32]uint32{},
		module:     Module{Functions: map[string]Signature{}, Memory: map[string]bool{}},
	}
	w.run(binary)
	module := w.module // A copy, so that the result does not keep the rewriter alive.
	return &module, nil
}
