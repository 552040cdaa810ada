package sandbox

import (
	"math"
	"sync/atomic"
)

// memory is an instance's linear memory. Where it can, it reserves its whole
// limit outside Go's heap: growing then copies nothing, closing gives the pages
// back at once, and guests do not push up the collector's goal.
type memory struct {
	data   []byte
	mapped []byte
	limit  int64
	// size is len(data), for other goroutines.
	size atomic.Int64
}

func (m *memory) init(limit int64) {
	m.limit = min(limit, math.MaxInt)
	m.mapped = reserve(int(m.limit))
	m.data = m.mapped[:0]
}

// Reallocate implements experimental.LinearMemory. Past the limit it stops the
// guest: one that was merely refused would fail later, for a vaguer reason.
func (m *memory) Reallocate(size uint64) []byte {
	if size > uint64(m.limit) {
		stop(CodeMemory, "the policy wanted %d bytes of memory and the limit is %d; look for a leak, or raise memory", size, m.limit)
	}
	if size > uint64(cap(m.data)) {
		m.data = append(make([]byte, 0, min(size+size/2, uint64(m.limit))), m.data...)
	}
	m.data = m.data[:size]
	m.size.Store(int64(size))
	return m.data
}

// Free implements experimental.LinearMemory. It may be called again.
func (m *memory) Free() {
	if m.mapped != nil {
		unreserve(m.mapped)
	}
	m.data, m.mapped = nil, nil
}

// slice returns a view that is valid until the guest next runs.
func (m *memory) slice(address, length uint32) ([]byte, bool) {
	end := uint64(address) + uint64(length)
	if end > uint64(len(m.data)) {
		return nil, false
	}
	return m.data[address:end:end], true
}
