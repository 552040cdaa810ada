package abi

import (
	"errors"
	"math"
	"time"
	"unicode/utf8"
	"unsafe"
)

var (
	errTruncated = errors.New("the message ends inside a field")
	errVarint    = errors.New("a varint is longer than 64 bits")
	errTag       = errors.New("a field has a bad number or wire type")
	errUTF8      = errors.New("a string is not UTF-8")
)

// reader walks the fields of a message. Callers switch on the whole tag, so
// that a known number with another wire type is skipped like any unknown field.
type reader struct {
	data string
	// The current field's contents are data[start:pos], in a message that stops at end.
	start, pos, end int
	tag             uint64
	number          uint64 // of a varint or fixed64 field
	// strict is for what a guest wrote: its strings must be UTF-8.
	strict bool
	err    error
}

// open starts on a message. It is cheaper under WebAssembly than a new reader.
func (r *reader) open(data string, strict bool) *reader {
	r.data, r.err = data, nil
	r.pos, r.end, r.strict = 0, len(data), strict
	return r
}

// next moves to the next field, and reports false at the end or on an error.
func (r *reader) next() bool {
	if pos := r.pos; pos+1 < r.end {
		tag, length := r.data[pos], r.data[pos+1]
		if end := pos + 2 + int(length); tag&0x87|length&0x80 == wireBytes && tag >= 1<<3 && end <= r.end {
			r.tag, r.start, r.pos = uint64(tag), pos+2, end
			return true
		}
	}
	return r.pos < r.end && r.long()
}

// long is next for all but a length-delimited field with a two-byte head.
func (r *reader) long() bool {
	r.tag = r.varint()
	if field := r.tag >> 3; field == 0 || field >= 1<<29 {
		r.fail(errTag)
	}
	var length uint64
	switch r.tag & 7 {
	case wireBytes:
		length = r.varint()
	case wireVarint:
		r.number = r.varint()
	case wireFixed64:
		length = 8
	case wireFixed32:
		length = 4
	default:
		r.fail(errTag)
	}
	if r.err != nil || length > uint64(r.end-r.pos) {
		r.fail(errTruncated)
		return false
	}
	r.start, r.pos = r.pos, r.pos+int(length)
	if r.tag&7 == wireFixed64 {
		r.number = load64(unsafe.Pointer(unsafe.StringData(r.data)), r.start)
	}
	return true
}

func (r *reader) varint() uint64 {
	var n uint64
	for pos, shift := r.pos, uint(0); pos < r.end; pos, shift = pos+1, shift+7 {
		c := r.data[pos]
		if shift == 63 && c > 1 {
			r.fail(errVarint)
			return 0
		}
		n |= uint64(c&0x7f) << (shift & 63)
		if c < 0x80 {
			r.pos = pos + 1
			return n
		}
	}
	r.fail(errTruncated)
	return 0
}

// enter goes into the current field, a message. Walk it to its end, and then
// pass the result to leave.
func (r *reader) enter() (outer int) {
	outer, r.pos, r.end = r.end, r.start, r.pos
	return outer
}

func (r *reader) leave(outer int) {
	if r.err == nil {
		r.end = outer
	}
}

// fail keeps the first error, and ends the walk at every level.
func (r *reader) fail(err error) {
	if r.err == nil {
		r.err, r.end = err, 0
	}
}

func (r *reader) bytes() string { return r.data[r.start:r.pos] }

func (r *reader) text() string {
	s := r.bytes()
	if r.strict && !utf8.ValidString(s) {
		r.fail(errUTF8)
	}
	return s
}

func (r *reader) finite() float64 {
	f := math.Float64frombits(r.number)
	if math.IsNaN(f) || math.IsInf(f, 0) {
		r.fail(ErrNaN)
	}
	return f
}

func (r *reader) time() time.Time { return time.UnixMicro(int64(r.number)).UTC() }

// grow lengthens a list by one and returns the new element. Unlike append it
// leaves what an earlier message put there, so that the element's own slices
// can be used again.
func grow[S ~[]T, T any](list *S) *T {
	n := len(*list)
	if n == cap(*list) {
		var zero T
		*list = append(*list, zero)
	}
	*list = (*list)[:n+1]
	return &(*list)[n]
}
