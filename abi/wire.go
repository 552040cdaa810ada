package abi

import (
	"encoding/binary"
	"errors"
	"math"
	"math/bits"
	"time"
	"unicode/utf8"
	"unsafe"
)

// Protobuf's wire types. A tag is field<<3 | type. Every field here is below
// 16, so the tags that we write are one byte long.
const (
	wireVarint  = 0
	wireFixed64 = 1
	wireBytes   = 2
	wireFixed32 = 5
)

var (
	errTruncated = errors.New("the message ends inside a field")
	errVarint    = errors.New("a varint is longer than 64 bits")
	errTag       = errors.New("a field has a bad number or wire type")
	errUTF8      = errors.New("a string is not UTF-8")
)

// borrow views b as a string, for as long as nobody writes to b.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) } //nolint:gosec // Copying is what this codec exists to avoid.

// appendString leaves out an empty string, as proto3 does.
func appendString(b []byte, field byte, s string) []byte {
	if s == "" {
		return b
	}
	return appendElement(b, field, s)
}

func appendElement(b []byte, field byte, s string) []byte {
	if len(s) < 0x80 {
		b = append(b, field<<3|wireBytes, byte(len(s)))
	} else {
		b = binary.AppendUvarint(append(b, field<<3|wireBytes), uint64(len(s)))
	}
	return append(b, s...)
}

func appendStrings(b []byte, field byte, list []string) []byte {
	for _, s := range list {
		b = appendElement(b, field, s)
	}
	return b
}

func appendVarint(b []byte, field byte, n uint64) []byte {
	if n == 0 {
		return b
	}
	return binary.AppendUvarint(append(b, field<<3|wireVarint), n)
}

func appendFixed64(b []byte, field byte, n uint64) []byte {
	return binary.LittleEndian.AppendUint64(append(b, field<<3|wireFixed64), n)
}

func appendDouble(b []byte, field byte, f float64) []byte {
	if n := math.Float64bits(f); n != 0 {
		return appendFixed64(b, field, n)
	}
	return b
}

func appendTime(b []byte, field byte, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	return appendFixed64(b, field, uint64(t.UnixMicro()))
}

// appendLocalTime writes a time, and its UTC offset as the next field.
func appendLocalTime(b []byte, field byte, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	_, offset := t.Zone()
	b = appendFixed64(b, field, uint64(t.UnixMicro()))
	return appendVarint(b, field+1, uint64(uint32(int32(offset)<<1^int32(offset)>>31)))
}

// closeMessage fills in the length of the nested message b[start:]. Its writer
// left one byte for that, which spares most messages a pass to measure them.
func closeMessage(b []byte, start int) []byte {
	if n := len(b) - start; n < 0x80 {
		b[start-1] = byte(n)
		return b
	}
	return widen(b, start)
}

func widen(b []byte, start int) []byte {
	n := len(b) - start
	extra := (bits.Len(uint(n)) - 1) / 7
	for range extra {
		b = append(b, 0)
	}
	copy(b[start+extra:], b[start:start+n])
	binary.PutUvarint(b[start-1:], uint64(n))
	return b
}

// reader walks the fields of one message. Callers switch on the whole tag, so
// that a known number with another wire type is skipped like any unknown field.
type reader struct {
	rest string
	// strict is for what a guest wrote: its strings must be UTF-8.
	strict bool
	err    error

	tag    uint64
	number uint64 // of a varint or fixed field
	bytes  string // of a length-delimited field
}

// next moves to the next field, and reports false at the end or on an error.
func (r *reader) next() bool {
	if r.rest == "" {
		return false
	}
	r.tag = r.varint()
	if field := r.tag >> 3; field == 0 || field >= 1<<29 {
		r.fail(errTag)
	}
	switch r.tag & 7 {
	case wireBytes:
		r.bytes = r.take(r.varint())
	case wireVarint:
		r.number = r.varint()
	case wireFixed64:
		if s := r.take(8); len(s) == 8 {
			r.number = fixed64(s)
		}
	case wireFixed32:
		r.take(4)
	default:
		r.fail(errTag)
	}
	return r.err == nil
}

func fixed64(s string) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}

func (r *reader) varint() uint64 {
	var n uint64
	for i := range len(r.rest) {
		c := r.rest[i]
		if i == 9 && c > 1 {
			r.fail(errVarint)
			return 0
		}
		n |= uint64(c&0x7f) << (7 * uint(i))
		if c < 0x80 {
			r.rest = r.rest[i+1:]
			return n
		}
	}
	r.fail(errTruncated)
	return 0
}

func (r *reader) take(n uint64) string {
	if n > uint64(len(r.rest)) {
		r.fail(errTruncated)
		return ""
	}
	s := r.rest[:n]
	r.rest = r.rest[n:]
	return s
}

// fail keeps the first error and ends the walk. A nil error changes nothing.
func (r *reader) fail(err error) {
	if err != nil && r.err == nil {
		r.err, r.rest = err, ""
	}
}

func (r *reader) text() string {
	if r.strict && !utf8.ValidString(r.bytes) {
		r.fail(errUTF8)
	}
	return r.bytes
}

func (r *reader) finite() float64 {
	f := math.Float64frombits(r.number)
	if math.IsNaN(f) || math.IsInf(f, 0) {
		r.fail(ErrNaN)
	}
	return f
}

func (r *reader) time() time.Time { return time.UnixMicro(int64(r.number)).UTC() }

// grow lengthens a list by one. Unlike append it leaves what an earlier
// message put there, so that the element's own slices can be used again.
func grow[T any](list []T) []T {
	if len(list) < cap(list) {
		return list[:len(list)+1]
	}
	var zero T
	return append(list, zero)
}
