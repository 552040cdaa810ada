package sandbox

import (
	"crypto/sha256"
	"sync"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

// shelf holds the modules in use, by hash, and closes each exactly once: when
// its last reference is dropped.
type shelf struct {
	rewrite func([]byte) (*meter.Module, error)

	mu      sync.Mutex
	modules map[[sha256.Size]byte]*module
}

// processShelf serves every Runtime. Compiled code is immutable and depends on
// the module's bytes alone, so hosts in one process have no reason to compile
// it twice.
var processShelf = newShelf(meter.Rewrite)

func newShelf(rewrite func([]byte) (*meter.Module, error)) *shelf {
	return &shelf{rewrite: rewrite, modules: map[[sha256.Size]byte]*module{}}
}

// take returns a reference to a module, which may not be built yet.
func (s *shelf) take(binary []byte) *module {
	hash := sha256.Sum256(binary)
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.modules[hash]
	if m == nil {
		m = &module{hash: hash, size: len(binary)}
		s.modules[hash] = m
	}
	m.users++
	return m
}

func (s *shelf) drop(m *module) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m.users--; m.users == 0 {
		delete(s.modules, m.hash)
		m.close()
	}
}
