package storage

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Records are in protobuf's wire format, so that a release can add a field and
// others skip it. A field's number is never reused, and a zero is left out.

func appendUint(b []byte, field protowire.Number, v uint64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), v)
}

func appendFloat(b []byte, field protowire.Number, v float64) []byte {
	if v == 0 {
		return b
	}
	return protowire.AppendFixed64(protowire.AppendTag(b, field, protowire.Fixed64Type), math.Float64bits(v))
}

func appendText(b []byte, field protowire.Number, v string) []byte {
	if v == "" {
		return b
	}
	return appendItem(b, field, v)
}

// appendItem adds one of a repeated field, where an empty text counts too.
func appendItem(b []byte, field protowire.Number, v string) []byte {
	return protowire.AppendString(protowire.AppendTag(b, field, protowire.BytesType), v)
}

func appendBytes(b []byte, field protowire.Number, v []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(b, field, protowire.BytesType), v)
}

// appendTime adds Unix seconds and nanoseconds, as two varints in one field,
// since imported times need not fit in 64 bits of nanoseconds.
func appendTime(b []byte, field protowire.Number, t time.Time) []byte {
	if t.IsZero() {
		return b
	}
	var buf [2 * binary.MaxVarintLen64]byte
	return appendBytes(b, field, binary.AppendVarint(binary.AppendVarint(buf[:0], t.Unix()), int64(t.Nanosecond())))
}

// decoder steps through the fields of a record.
type decoder struct {
	rest []byte
	// whole is the record as a string, if set, so that its texts need no copy each.
	whole string
	bad   bool

	field  protowire.Number
	number uint64
	bytes  []byte
}

func (d *decoder) next() bool {
	if d.bad || len(d.rest) == 0 {
		return false
	}
	field, kind, n := protowire.ConsumeTag(d.rest)
	if n >= 0 {
		d.rest, d.field, d.number, d.bytes = d.rest[n:], field, 0, nil
		switch kind {
		case protowire.VarintType:
			d.number, n = protowire.ConsumeVarint(d.rest)
		case protowire.Fixed64Type:
			d.number, n = protowire.ConsumeFixed64(d.rest)
		case protowire.BytesType:
			d.bytes, n = protowire.ConsumeBytes(d.rest)
		default:
			n = protowire.ConsumeFieldValue(field, kind, d.rest)
		}
	}
	if d.bad = n < 0; !d.bad {
		d.rest = d.rest[n:]
	}
	return !d.bad
}

func (d *decoder) text() string {
	end := len(d.whole) - len(d.rest)
	return d.whole[end-len(d.bytes) : end]
}

func (d *decoder) float() float64 { return math.Float64frombits(d.number) }

func (d *decoder) id() uuid.UUID {
	id, err := uuid.FromBytes(d.bytes)
	d.bad = err != nil
	return id
}

func (d *decoder) time() time.Time {
	seconds, n := binary.Varint(d.bytes)
	nanos, m := binary.Varint(d.bytes[max(n, 0):])
	d.bad = n <= 0 || m <= 0
	return time.Unix(seconds, nanos).UTC()
}

// end returns the error that names the row, if it did not decode.
func (d *decoder) end(table backend.Table, key []byte) error {
	if d.bad || ((table == backend.Headers || table == backend.Edges) && len(key) != len(uuid.Nil)) {
		return damaged(rowName(table, key), errMalformed)
	}
	return nil
}
