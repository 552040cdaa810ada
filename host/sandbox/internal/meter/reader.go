package meter

import "encoding/binary"

// reader consumes the binary format, refusing the module at the first fault.
type reader struct {
	data []byte
	pos  int
}

func (r *reader) left() int { return len(r.data) - r.pos }

// since returns what was read from the position start on.
func (r *reader) since(start int) []byte { return r.data[start:r.pos] }

func (r *reader) byte() byte {
	if r.pos >= len(r.data) {
		truncated()
	}
	r.pos++
	return r.data[r.pos-1]
}

func truncated() { refuse(ErrMalformed, "it ends too early; was the file cut short?") }

func (r *reader) bytes(n uint32) []byte {
	if uint64(n) > uint64(r.left()) {
		truncated()
	}
	start := r.pos
	r.pos += int(n)
	return r.since(start)
}

func (r *reader) u32() uint32 {
	var v uint32
	for shift := 0; ; shift += 7 {
		b := r.byte()
		if shift == 28 && b > 0x0f {
			refuse(ErrMalformed, "an integer is too large")
		}
		v |= uint32(b&0x7f) << shift
		if b < 0x80 {
			return v
		}
	}
}

// signed reads a signed integer of at most the given number of bits.
func (r *reader) signed(bits int) int64 {
	var v int64
	for shift := 0; shift < bits; shift += 7 {
		b := r.byte()
		v |= int64(b&0x7f) << shift
		if b < 0x80 {
			if b&0x40 != 0 {
				v |= -1 << (shift + 7)
			}
			return v
		}
	}
	refuse(ErrMalformed, "an integer is too large")
	return 0
}

// count reads the length of a vector, each item of which takes a byte or more.
func (r *reader) count(limit uint64, what string) uint32 {
	n := r.u32()
	atMost(uint64(n), limit, what)
	if uint64(n) > uint64(r.left()) {
		refuse(ErrMalformed, "it declares %d %s in %d bytes", n, what, r.left())
	}
	return n
}

// sized returns a reader of the bytes that follow their own length.
func (r *reader) sized() *reader { return &reader{data: r.bytes(r.u32())} }

func (r *reader) name() string { return string(r.bytes(r.count(maxNameBytes, "bytes in a name"))) }

// zero reads a reserved byte or memory index. The engine's compiler skips
// exactly one byte there, so a padded zero must not pass.
func (r *reader) zero() {
	if r.byte() != 0 {
		refuse(ErrFeature, "a second memory, or a reserved byte that is not zero")
	}
}

func (r *reader) valueType() byte {
	t := r.byte()
	if !isValueType(t) {
		refuse(ErrFeature, "value type %#x", t)
	}
	return t
}

func (r *reader) refType() {
	if t := r.byte(); t != typeFuncref && t != typeExternref {
		refuse(ErrFeature, "reference type %#x", t)
	}
}

// limits reads the bounds of a table or memory and returns the lower one.
func (r *reader) limits() uint32 {
	flag := r.byte()
	if flag > 1 {
		refuse(ErrFeature, "a shared or 64-bit memory or table")
	}
	initial := r.u32()
	if flag == 1 {
		r.u32()
	}
	return initial
}

func (r *reader) end(what string) {
	if r.left() != 0 {
		refuse(ErrMalformed, "%d stray bytes follow %s", r.left(), what)
	}
}

func appendU32(out []byte, v uint32) []byte { return binary.AppendUvarint(out, uint64(v)) }

// appendConst appends an i32.const of a value that is not negative.
func appendConst(out []byte, v uint32) []byte {
	out = append(out, opI32Const)
	for ; v >= 0x40; v >>= 7 {
		out = append(out, byte(v)|0x80)
	}
	return append(out, byte(v))
}

func appendSized[T string | []byte](out []byte, data T) []byte {
	return append(appendU32(out, uint32(len(data))), data...)
}
