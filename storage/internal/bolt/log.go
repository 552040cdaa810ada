package bolt

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// The log's buckets. A key is a stream's name, a zero byte and a number.
const (
	// logBlocks holds each block under its last seq. The value is its first
	// seq, its span of time, the length of its terms (4 bytes), its terms, its
	// hashes and its data.
	logBlocks = 64
	// logSegments holds the index of each complete segment.
	logSegments = 65

	blockHeader = 8 + spanSize + 4
	hashSize    = 32
)

// storedBlock is a block with the hashes of its terms.
type storedBlock struct {
	backend.LogBlock
	terms sortedWords
}

func logKey(stream string, n uint64) []byte {
	key := append(make([]byte, 0, len(stream)+9), stream...)
	return binary.BigEndian.AppendUint64(append(key, 0), n)
}

// logNumber returns the number in a key of the stream, or 0 for any other key.
func logNumber(stream string, key []byte) uint64 {
	if len(key) != len(stream)+9 || string(key[:len(stream)]) != stream {
		return 0
	}
	return binary.BigEndian.Uint64(key[len(stream)+1:])
}

func encodeBlock(b *backend.LogBlock, terms sortedWords) []byte {
	value := make([]byte, 0, blockHeader+len(terms)+len(b.Hashes)+len(b.Data))
	value = span{b.MinTime, b.MaxTime}.append(binary.BigEndian.AppendUint64(value, b.First))
	value = binary.BigEndian.AppendUint32(value, uint32(len(terms)))
	return append(append(append(value, terms...), b.Hashes...), b.Data...)
}

// decodeBlock turns a damaged value into a block of one record with no data,
// which the Store then reports by its seq.
func decodeBlock(last uint64, value []byte) storedBlock {
	broken := storedBlock{LogBlock: backend.LogBlock{First: last, Count: 1, MinTime: always.min, MaxTime: always.max}}
	if len(value) < blockHeader {
		return broken
	}
	first, times, rest := binary.BigEndian.Uint64(value), readSpan(value[8:]), value[blockHeader:]
	terms := uint64(binary.BigEndian.Uint32(value[blockHeader-4:]))
	end := terms + (last-first+1)*hashSize
	if first > last || tileOf(first) != tileOf(last) || end > uint64(len(rest)) {
		return broken
	}
	return storedBlock{terms: rest[:terms], LogBlock: backend.LogBlock{
		First: first, Count: int(last - first + 1),
		MinTime: times.min, MaxTime: times.max, Hashes: rest[terms:end], Data: rest[end:],
	}}
}

// LogBlocks implements backend.LogReader.
func (t *tx) LogBlocks(q backend.LogQuery) ([]backend.LogBlock, error) {
	var found []backend.LogBlock
	index := newLogSearch(t, q)
	c := t.cursor(logBlocks)
	step, start := c.next, q.From
	if q.Descending {
		step, start = c.prev, q.To
	}
	for key, value := seekBlock(c, q, start); q.Limit > 0; {
		last := logNumber(q.Stream, key)
		if last == 0 || last < q.From {
			break
		}
		b := decodeBlock(last, value)
		if b.First > q.To && !q.Descending {
			break
		}
		if seq, skip := index.skip(last); skip {
			key, value = seekBlock(c, q, seq)
			continue
		}
		if b.First <= q.To && index.admits(&b) {
			found = append(found, b.LogBlock)
			q.Limit -= b.Count
		}
		key, value = step()
	}
	return found, nil
}

// seekBlock moves to the block that holds seq, or else to one beside the gap.
func seekBlock(c *cursor, q backend.LogQuery, seq uint64) (key, value []byte) {
	if q.Descending && seq == 0 {
		return nil, nil
	}
	key, value = c.seek(logKey(q.Stream, seq))
	if last := logNumber(q.Stream, key); q.Descending && (last == 0 || decodeBlock(last, value).First > seq) {
		return c.before(logKey(q.Stream, seq))
	}
	return key, value
}

// eachBlock visits the blocks that end at or after from, until one starts after to.
func (t *tx) eachBlock(stream string, from, to uint64, fn func(key []byte, b *storedBlock)) {
	c := t.cursor(logBlocks)
	for key, value := c.seek(logKey(stream, from)); logNumber(stream, key) != 0; key, value = c.next() {
		b := decodeBlock(logNumber(stream, key), value)
		if b.First > to {
			return
		}
		fn(key, &b)
	}
}

func (t *tx) deleteBlocks(stream string, from, to uint64) {
	var keys [][]byte
	t.eachBlock(stream, from, to, func(key []byte, _ *storedBlock) { keys = append(keys, bytes.Clone(key)) })
	for _, key := range keys {
		t.delete(logBlocks, key)
	}
}

// PutLogBlocks implements backend.LogWriter.
func (t *tx) PutLogBlocks(stream string, blocks []backend.LogBlock) error {
	for i := range blocks {
		b := &blocks[i]
		terms := hashTerms(b.Terms)
		slices.Sort(terms)
		t.deleteBlocks(stream, b.First, b.Last())
		t.put(logBlocks, logKey(stream, b.Last()), encodeBlock(b, packWords(nil, slices.Compact(terms))))
		if b.Last()%segmentRecords == 0 {
			t.indexSegment(stream, segmentOf(b.Last()))
		}
	}
	return t.refused
}

// ResealLogBlocks implements backend.LogWriter.
func (t *tx) ResealLogBlocks(stream string, blocks []backend.LogBlock) error {
	for _, b := range blocks {
		key := logKey(stream, b.Last())
		value := t.get(logBlocks, key)
		if value == nil {
			return fmt.Errorf("stream %s has no block that ends at record %d", stream, b.Last())
		}
		stored := decodeBlock(b.Last(), value)
		stored.Data = b.Data
		t.put(logBlocks, key, encodeBlock(&stored.LogBlock, stored.terms))
	}
	return t.refused
}

// PruneLog implements backend.LogWriter.
func (t *tx) PruneLog(stream string, through uint64) error {
	t.deleteBlocks(stream, 1, through)
	for n := through / segmentRecords; n > 0 && t.get(logSegments, logKey(stream, n-1)) != nil; n-- {
		t.delete(logSegments, logKey(stream, n-1))
	}
	return t.refused
}
