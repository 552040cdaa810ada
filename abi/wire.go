package abi

import (
	"encoding/binary"
	"math"
	"math/bits"
	"time"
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

// borrow views b as a string, for as long as nobody writes to b.
func borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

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
