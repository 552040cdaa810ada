package bolt

import (
	"encoding/binary"
	"math"
	"slices"
	"sort"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// The log's index is written once, in order. A key for each term would dirty
// a random page for each record.
//
// Each block carries the 32-bit hashes of its terms. When 256 tiles are
// complete they form a segment, whose index is one value: its span of time and
// a sorted list of postings, each the top 24 bits of a hash and the tile's
// place in the segment. A query reads one index for each segment, and looks
// into the blocks of the tiles that it names and of the unfinished segment.
const (
	segmentTiles   = 256
	segmentRecords = segmentTiles * backend.LogTile
	tileBits       = segmentTiles - 1
)

func tileOf(seq uint64) uint64    { return (seq - 1) / backend.LogTile }
func segmentOf(seq uint64) uint64 { return (seq - 1) / segmentRecords }

func postingOf(hash uint32, seq uint64) uint32 { return hash&^tileBits | uint32(tileOf(seq)&tileBits) }

// hashTerms is FNV-1a with a final mix, as postings keep only the high bits.
// Related nodes count as targets.
func hashTerms(terms []backend.LogTerm) []uint32 {
	const offset, prime = 2166136261, 16777619
	hashes := make([]uint32, len(terms))
	for i, term := range terms {
		if term.Field == backend.LogRelated {
			term.Field = backend.LogTarget
		}
		h := (offset ^ uint32(term.Field)) * prime
		for j := range len(term.Value) {
			h = (h ^ uint32(term.Value[j])) * prime
		}
		hashes[i] = (h ^ h>>16) * 0x85ebca6b
	}
	return hashes
}

// sortedWords is rising 32-bit numbers, which are searched where they lie.
type sortedWords []byte

func packWords(dst []byte, words []uint32) []byte {
	dst = slices.Grow(dst, 4*len(words))
	for _, word := range words {
		dst = binary.BigEndian.AppendUint32(dst, word)
	}
	return dst
}

func (w sortedWords) len() int        { return len(w) / 4 }
func (w sortedWords) at(i int) uint32 { return binary.BigEndian.Uint32(w[4*i:]) }

// from returns the place of the first word that is not below word.
func (w sortedWords) from(word uint32) int {
	return sort.Search(w.len(), func(i int) bool { return w.at(i) >= word })
}

func (w sortedWords) has(word uint32) bool {
	i := w.from(word)
	return i < w.len() && w.at(i) == word
}

// span is an inclusive range of times.
type span struct{ min, max int64 }

const spanSize = 16

var always = span{math.MinInt64, math.MaxInt64}

func (s span) append(dst []byte) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, uint64(s.min)), uint64(s.max))
}

func readSpan(data []byte) span {
	return span{int64(binary.BigEndian.Uint64(data)), int64(binary.BigEndian.Uint64(data[8:]))}
}

func (s span) meets(other span) bool { return s.min <= other.max && other.min <= s.max }

func (t *tx) indexSegment(stream string, n uint64) {
	times := span{math.MaxInt64, math.MinInt64}
	var postings []uint32
	t.eachBlock(stream, n*segmentRecords+1, (n+1)*segmentRecords, func(_ []byte, b *storedBlock) {
		times = span{min(times.min, b.MinTime), max(times.max, b.MaxTime)}
		for i := range b.terms.len() {
			postings = append(postings, postingOf(b.terms.at(i), b.First))
		}
	})
	slices.Sort(postings)
	t.put(logSegments, logKey(stream, n), packWords(times.append(nil), slices.Compact(postings)))
}

// segment returns the index of a segment, if it has one.
func (t *tx) segment(stream string, n uint64) (times span, postings sortedWords, ok bool) {
	value := t.get(logSegments, logKey(stream, n))
	if len(value) < spanSize {
		return always, nil, false
	}
	return readSpan(value), value[spanSize:], true
}

// logSearch applies a query's times and terms to the index.
type logSearch struct {
	tx     *tx
	query  backend.LogQuery
	hashes []uint32
	// ruledOut marks the tiles of the segment last seen that hold no match.
	segment  uint64
	ruledOut [segmentTiles]bool
}

func newLogSearch(t *tx, q backend.LogQuery) *logSearch {
	return &logSearch{tx: t, query: q, hashes: hashTerms(q.Terms), segment: math.MaxUint64}
}

func (s *logSearch) times() span { return span{s.query.Since, s.query.Until} }

func (s *logSearch) admits(b *storedBlock) bool {
	return s.times().meets(span{b.MinTime, b.MaxTime}) && (b.Data == nil || !slices.ContainsFunc(s.hashes, b.lacks))
}

func (b *storedBlock) lacks(hash uint32) bool { return !b.terms.has(hash) }

// skip reports whether seq's tile is ruled out, and then where to go on.
func (s *logSearch) skip(seq uint64) (next uint64, ok bool) {
	if n := segmentOf(seq); n != s.segment {
		s.load(n)
	}
	tile := tileOf(seq)
	if !s.ruledOut[tile&tileBits] {
		return 0, false
	}
	if s.query.Descending {
		for tile&tileBits > 0 && s.ruledOut[(tile-1)&tileBits] {
			tile--
		}
		return tile * backend.LogTile, true
	}
	for tile&tileBits < tileBits && s.ruledOut[(tile+1)&tileBits] {
		tile++
	}
	return (tile+1)*backend.LogTile + 1, true
}

func (s *logSearch) load(n uint64) {
	s.segment, s.ruledOut = n, [segmentTiles]bool{}
	times, postings, ok := s.tx.segment(s.query.Stream, n)
	if !ok {
		return
	}
	if !times.meets(s.times()) {
		for tile := range s.ruledOut {
			s.ruledOut[tile] = true
		}
		return
	}
	for _, hash := range s.hashes {
		var has [segmentTiles]bool
		for i := postings.from(hash &^ tileBits); i < postings.len() && postings.at(i) <= hash|tileBits; i++ {
			has[postings.at(i)&tileBits] = true
		}
		for tile := range has {
			s.ruledOut[tile] = s.ruledOut[tile] || !has[tile]
		}
	}
}

// LogIndexed implements backend.LogReader.
func (t *tx) LogIndexed(stream string, blocks []backend.LogBlock) (int, error) {
	return slices.IndexFunc(blocks, func(b backend.LogBlock) bool {
		stored := decodeBlock(b.Last(), t.get(logBlocks, logKey(stream, b.Last())))
		times, postings, indexed := t.segment(stream, segmentOf(b.First))
		return times.min > b.MinTime || times.max < b.MaxTime ||
			slices.ContainsFunc(hashTerms(b.Terms), func(hash uint32) bool {
				return stored.lacks(hash) || indexed && !postings.reaches(postingOf(hash, b.First))
			})
	}), nil
}

// reaches reports whether logSearch.load would come upon a posting, even in a
// list that is no longer in order.
func (w sortedWords) reaches(word uint32) bool {
	for i := w.from(word &^ tileBits); i < w.len() && w.at(i) <= word|tileBits; i++ {
		if w.at(i) == word {
			return true
		}
	}
	return false
}
