// Package names numbers the names in a policy's config and finds them again.
// It stands in for a map, which in Go's WebAssembly hashes without help from the
// processor and compares a byte at a time, and would be most of the cost of a
// decision. It imports the standard library only.
package names

import (
	"encoding/binary"
	"unsafe"
)

// Table numbers names from 0 in the order they are added. The zero Table is
// empty. Only the operator's config fills it, so nobody can plant collisions.
type Table struct {
	names []string
	// slots holds the short names. It is open-addressed, and at most half full.
	slots []slot
	long  map[string]int
}

// short is the length up to which three words hold every byte of a name.
const short = 24

// slot is free while it is zero.
type slot struct {
	head, middle, tail uint64
	size               uint32 // the length plus one
	number             int32
}

// All returns the names, indexed by their numbers.
func (t *Table) All() []string { return t.names }

// Find returns the number of a name, or -1.
func (t *Table) Find(name string) int { return t.probe(name, -1) }

// Add returns the number of a name, giving it the next one if it is new.
func (t *Table) Add(name string) int {
	if n := t.Find(name); n >= 0 {
		return n
	}
	t.names = append(t.names, name)
	from := len(t.names) - 1
	if 2*len(t.names) > len(t.slots) {
		t.slots, t.long, from = make([]slot, max(64, 2*len(t.slots))), map[string]int{}, 0
	}
	for n := from; n < len(t.names); n++ {
		t.probe(t.names[n], n)
	}
	return len(t.names) - 1
}

// probe returns the number of a name. If it has none, probe gives it number,
// unless that is -1. Finding and adding share it because a call is dear.
func (t *Table) probe(name string, number int) int {
	p, n := unsafe.Pointer(unsafe.StringData(name)), len(name)
	var head, middle, tail uint64
	switch {
	case n > short || len(t.slots) == 0:
		return t.probeLong(name, number)
	case n >= 8:
		head, middle, tail = load64(p, 0), load64(p, n>>1-4), load64(p, n-8)
	case n >= 4:
		head, tail = load32(p, 0), load32(p, n-4)
	case n > 0:
		head, middle, tail = uint64(name[0]), uint64(name[n>>1]), uint64(name[n-1])
	}
	const odd1, odd2 = 0x9e3779b97f4a7c15, 0xff51afd7ed558ccd
	h := head*odd1 + middle + tail*odd2
	for h = (h ^ h>>32) * odd1 >> 32; ; h++ {
		s := &t.slots[h&uint64(len(t.slots)-1)]
		if (s.head^head)|(s.middle^middle)|(s.tail^tail)|(uint64(s.size)^uint64(n+1)) == 0 {
			return int(s.number)
		}
		if s.size == 0 {
			if number >= 0 {
				s.head, s.middle, s.tail, s.size, s.number = head, middle, tail, uint32(n+1), int32(number)
			}
			return number
		}
	}
}

func (t *Table) probeLong(name string, number int) int {
	if n, ok := t.long[name]; ok {
		return n
	}
	if number >= 0 {
		t.long[name] = number
	}
	return number
}

func load64(p unsafe.Pointer, at int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(p, at))[:])
}

func load32(p unsafe.Pointer, at int) uint64 {
	return uint64(binary.LittleEndian.Uint32((*[4]byte)(unsafe.Add(p, at))[:]))
}
