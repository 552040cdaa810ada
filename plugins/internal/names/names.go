// Package names numbers the names in a policy's config and finds them again.
// It stands in for a map, which under WebAssembly has neither hashing
// instructions nor cheap calls and would be most of the cost of a decision. It
// imports the standard library only.
package names

import (
	"encoding/binary"
	"unsafe"
)

// Table numbers names from 0 in the order they are added. The zero Table is
// empty. Only the operator's config fills it, so nobody can plant collisions.
type Table struct {
	names []string
	// slots is an open-addressed table, at most half full, of number+1.
	slots []int32
}

// All returns the names, indexed by their numbers.
func (t *Table) All() []string { return t.names }

// Add returns the number of a name, giving it the next one if it is new.
func (t *Table) Add(name string) int {
	if n := t.Find(name); n >= 0 {
		return n
	}
	t.names = append(t.names, name)
	from := len(t.names) - 1
	if 2*len(t.names) > len(t.slots) {
		t.slots, from = make([]int32, max(64, 2*len(t.slots))), 0
	}
	for n := from; n < len(t.names); n++ {
		mask := uint64(len(t.slots) - 1)
		i := hash(t.names[n]) & mask
		for t.slots[i] != 0 {
			i = (i + 1) & mask
		}
		t.slots[i] = int32(n + 1)
	}
	return len(t.names) - 1
}

// Find returns the number of a name, or -1.
func (t *Table) Find(name string) int {
	if len(t.slots) == 0 {
		return -1
	}
	mask := uint64(len(t.slots) - 1)
	for i := hash(name) & mask; ; i = (i + 1) & mask {
		if n := int(t.slots[i]) - 1; n < 0 || t.names[n] == name {
			return n
		}
	}
}

func hash(s string) uint64 {
	const odd = 0x9e3779b97f4a7c15
	b := unsafe.Slice(unsafe.StringData(s), len(s))
	h := uint64(len(b))
	for ; len(b) >= 8; b = b[8:] {
		h = (h ^ binary.LittleEndian.Uint64(b)) * odd
		h ^= h >> 32
	}
	for _, c := range b {
		h = (h ^ uint64(c)) * odd
	}
	return h * odd >> 32
}
