package storage

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

const (
	// tileLevel is the height of the subtree over one tile. Hashes at or above
	// it are stored for good; those below are computed from the tile's leaves,
	// which lie with the records.
	tileLevel = 8
	// lastSeq is the largest tree that package tlog can index.
	lastSeq = 1 << 61
)

var errLeavesGone = errors.New("the records under that hash are pruned or missing")

// subtree is the n-th complete subtree of a height. Level 0 is a leaf.
type subtree struct {
	level int
	n     uint64
}

func (t subtree) span() LogSpan { return LogSpan{t.n<<t.level + 1, (t.n + 1) << t.level} }

func (t subtree) key(stream string) []byte { return logStateKey(byte(t.level), stream, t.n) }

// The kinds of key beside the levels of subtrees.
const (
	// keyLeaves, in LogHashes, holds the leaves of a tile's pruned records.
	keyLeaves = 0
	// keyPin, in LogState, marks a tile in which a checkpoint ends.
	keyPin = 1
)

func logStateKey(kind byte, stream string, n uint64) []byte {
	return binary.BigEndian.AppendUint64(append(append([]byte{kind}, stream...), 0), n)
}

func logTileOf(seq uint64) uint64 { return (seq - 1) / backend.LogTile }

// frontier is all that is needed of a Merkle tree to extend it.
type frontier struct {
	size uint64
	// peaks are the hashes of peaksOf(size).
	peaks []tlog.Hash
}

// peaksOf returns the largest complete subtrees of a tree, from left to right.
func peaksOf(size uint64) []subtree {
	var peaks []subtree
	for level := bits.Len64(size) - 1; level >= 0; level-- {
		if size>>level&1 == 1 {
			peaks = append(peaks, subtree{level, size>>level - 1})
		}
	}
	return peaks
}

// push adds a leaf, and tells of each subtree at or above tileLevel that it completes.
func (f *frontier) push(hash tlog.Hash, completed func(subtree, tlog.Hash)) {
	f.size++
	for level := 1; level <= bits.TrailingZeros64(f.size); level++ {
		last := len(f.peaks) - 1
		hash, f.peaks = tlog.NodeHash(f.peaks[last], hash), f.peaks[:last]
		if level >= tileLevel {
			completed(subtree{level, f.size>>level - 1}, hash)
		}
	}
	f.peaks = append(f.peaks, hash)
}

func (f *frontier) root() tlog.Hash {
	if f.size == 0 {
		return sha256.Sum256(nil)
	}
	root := f.peaks[len(f.peaks)-1]
	for _, peak := range slices.Backward(f.peaks[:len(f.peaks)-1]) {
		root = tlog.NodeHash(peak, root)
	}
	return root
}

// logTree reads the hashes of a stream. It is a tlog.HashReader.
type logTree struct {
	r      *Reader
	stream string
	tiles  map[uint64][]tlog.Hash
}

func (r *Reader) logTree(stream string) *logTree {
	return &logTree{r, stream, map[uint64][]tlog.Hash{}}
}

func (t *logTree) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	subtrees := make([]subtree, len(indexes))
	for i, index := range indexes {
		level, n := tlog.SplitStoredHashIndex(index)
		subtrees[i] = subtree{level, uint64(n)}
	}
	return t.hashes(subtrees)
}

func (t *logTree) hashes(subtrees []subtree) (hashes []tlog.Hash, err error) {
	hashes = make([]tlog.Hash, len(subtrees))
	for i, at := range subtrees {
		if hashes[i], err = t.hash(at); err != nil {
			return nil, err
		}
	}
	return hashes, nil
}

func (t *logTree) hash(at subtree) (tlog.Hash, error) {
	if at.level >= tileLevel {
		value, err := t.r.get(backend.LogHashes, at.key(t.stream))
		if err != nil {
			return tlog.Hash{}, err
		}
		if len(value) != tlog.HashSize {
			return tlog.Hash{}, errLeavesGone
		}
		return tlog.Hash(value), nil
	}
	first := at.span().First
	leaves, err := t.leaves(logTileOf(first))
	if err != nil {
		return tlog.Hash{}, err
	}
	start := int((first - 1) % backend.LogTile)
	if start+1<<at.level > len(leaves) {
		return tlog.Hash{}, errLeavesGone
	}
	var f frontier
	for _, leaf := range leaves[start : start+1<<at.level] {
		f.push(leaf, nil)
	}
	return f.root(), nil
}

// leaves returns a tile's leaves from its first, as far as they are known.
func (t *logTree) leaves(tile uint64) ([]tlog.Hash, error) {
	if leaves, ok := t.tiles[tile]; ok {
		return leaves, nil
	}
	saved, err := t.r.get(backend.LogHashes, logStateKey(keyLeaves, t.stream, tile))
	if err != nil {
		return nil, err
	}
	leaves, before := splitHashes(saved), tile*backend.LogTile
	blocks, err := t.r.logBlocks(t.stream, before+1, before+backend.LogTile, backend.LogTile)
	if err != nil {
		return nil, err
	}
	for _, b := range blocks {
		if b.First == before+uint64(len(leaves))+1 {
			leaves = append(leaves, splitHashes(b.Hashes)...)
		}
	}
	t.tiles[tile] = leaves
	return leaves, nil
}

func splitHashes(data []byte) []tlog.Hash {
	hashes := make([]tlog.Hash, len(data)/tlog.HashSize)
	for i := range hashes {
		hashes[i] = tlog.Hash(data[i*tlog.HashSize:])
	}
	return hashes
}
