package bolt

import (
	"bytes"
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

// buckets bounds the bucket numbers. Those below 64 are backend.Tables; the
// rest are the log's.
const buckets = 128

// overlay holds the writes that are in the journal but not yet in the trees.
// One writer and any number of readers use it without locks: an entry keeps
// its older values, and a reader skips those of commits after its own.
type overlay struct {
	lists [buckets]list
	// size estimates its memory. Only the writer uses it.
	size int
	// mergedBy is the bbolt transaction that merges it, if one has begun.
	mergedBy atomic.Int64
	// replaced is closed once another overlay is current.
	replaced chan struct{}
}

func newOverlay() *overlay { return &overlay{replaced: make(chan struct{})} }

// fits reports whether the trees of a bbolt transaction are those under o.
func (o *overlay) fits(txid int) bool {
	merged := o.mergedBy.Load()
	return merged == 0 || int64(txid) < merged
}

// entryOverhead is roughly the memory of an entry and one value, bytes apart.
const entryOverhead = 128

// set keeps key and data. Nil data removes the key.
func (o *overlay) set(bucket byte, key, data []byte, commit uint64) *entry {
	o.size += len(key) + len(data) + entryOverhead
	e := o.lists[bucket].insert(key)
	e.newest.Store(&value{data: data, commit: commit, older: e.newest.Load()})
	return e
}

// levels suits a million entries, at four to a level.
const levels = 10

// list is a skip list.
type list struct {
	head [levels]atomic.Pointer[entry]
}

type entry struct {
	key    []byte
	newest atomic.Pointer[value]
	next   []atomic.Pointer[entry]
	// low backs next in most entries, to save an allocation.
	low [2]atomic.Pointer[entry]
}

type value struct {
	data   []byte
	commit uint64
	older  *value
}

// at returns the value that a reader of commit sees, or nil.
func (e *entry) at(commit uint64) *value {
	v := e.newest.Load()
	for v != nil && v.commit > commit {
		v = v.older
	}
	return v
}

// around returns the last entry below key and the first that is not. A nil key
// lies above all. If links is not nil, it gets the links that span key.
func (l *list) around(key []byte, links *[levels]*atomic.Pointer[entry]) (below, from *entry) {
	next := l.head[:]
	for level := levels - 1; level >= 0; level-- {
		known := from
		for {
			from = next[level].Load()
			if from == nil || from == known || (key != nil && bytes.Compare(from.key, key) >= 0) {
				break
			}
			below, next = from, from.next
		}
		if links != nil {
			links[level] = &next[level]
		}
	}
	return below, from
}

// insert returns key's entry, which it adds if there is none.
func (l *list) insert(key []byte) *entry {
	var links [levels]*atomic.Pointer[entry]
	if _, e := l.around(key, &links); e != nil && bytes.Equal(e.key, key) {
		return e
	}
	e := &entry{key: key}
	height := min(levels, 1+bits.TrailingZeros32(rand.Uint32())/2) //nolint:gosec // It only balances the list.
	if height <= len(e.low) {
		e.next = e.low[:height]
	} else {
		e.next = make([]atomic.Pointer[entry], height)
	}
	for level := range height {
		e.next[level].Store(links[level].Load())
		links[level].Store(e)
	}
	return e
}
