package meter

import "math"

// maxGap is the longest run of zeroes that is spelled out to join two segments.
const maxGap = 128

// dataSection copies the data segments, and joins neighbours.
//
// Go's linker splits its data at every few zeroes, into tens of thousands of
// segments, and the engine spends most of an instantiation going through them.
// Joining changes nothing as long as no code names a segment and no earlier
// segment lies in the gap: memory starts as zeroes, and the joined segment is
// out of bounds exactly if its last part was.
func (w *rewriter) dataSection(r *reader) {
	n := r.count(maxSegments, "data segments")
	if w.countsData && w.out[sectionDataCount].count != n {
		refuse(ErrMalformed, "it counts %d data segments and has %d", w.out[sectionDataCount].count, n)
	}
	var (
		joined   []byte
		joinedAt = int64(-1)
		// written is the end of the highest segment so far.
		written int64
	)
	flush := func() {
		if joinedAt >= 0 {
			w.add(sectionData, appendSized(append(appendConst([]byte{0}, uint32(joinedAt)), opEnd), joined))
		}
		joined, joinedAt = joined[:0], -1
	}
	for range n {
		start := r.pos
		at, data := w.dataSegment(r)
		if w.namesData || at < written {
			flush()
			w.add(sectionData, r.since(start))
			written = math.MaxInt64 // Whatever follows is left as it is, too.
			continue
		}
		if joinedAt < 0 || at-written > maxGap {
			flush()
			joinedAt, written = at, at
		}
		joined = append(append(joined, make([]byte, at-written)...), data...)
		written = at + int64(len(data))
	}
	flush()
	if w.countsData {
		w.out[sectionDataCount].count = w.out[sectionData].count
	}
}

// dataSegment reads a segment. at is negative unless it is active, at a
// constant address below 2 GiB.
func (w *rewriter) dataSegment(r *reader) (at int64, data []byte) {
	const active, passive, activeWithIndex = 0, 1, 2
	kind := r.u32()
	switch kind {
	case active, passive:
	case activeWithIndex:
		r.zero()
	default:
		refuse(ErrMalformed, "data segment of kind %d", kind)
	}
	at = -1
	if kind != passive {
		// The offset is not rewritten. One that names a function, the only thing
		// that moves, fails the engine's type check.
		var scratch [24]byte
		if offset := w.constant(scratch[:0], r); offset[0] == opI32Const {
			if v := (&reader{data: offset[1:]}).signed(32); v <= math.MaxInt32 {
				at = v
			}
		}
	}
	return at, r.bytes(r.u32())
}
