package abi

import (
	"encoding/binary"
	"time"
	"unsafe"
)

// This file holds the guest's short cuts for the usual request and decision.
// They mean exactly what the general code means, and the tests hold them to it.
//
// They look as they do because of how Go compiles to WebAssembly. Every taken
// branch, the one around a write barrier included, goes back through a jump
// table at the top of the function and costs some forty instructions. So they
// use masks for conditions, pointers for indexes, and few pointer stores.

// quickSlack is the spare capacity that Decoder.Request wants after a request.
// It follows up to seven lengths of under 128 before it checks for an overrun.
const quickSlack = 1024

// Request decodes the first request of a batch, and returns the rest of the
// batch. When the batch holds no request, ok is false. It is quickest when batch
// has 1 KiB of spare capacity, which it may read but makes no use of.
func (d *Decoder) Request(batch []byte, m *Request) (rest []byte, ok bool, err error) {
	if cap(batch) < quickSlack {
		return d.anyRequest(batch, m)
	}
	base := unsafe.Pointer(unsafe.SliceData(batch))
	head := int(load64(base, 0) & 0xffffff)
	wide := head >> 15 & 1 // whether the length has a second byte
	start := 2 + wide
	end := start + head>>8&0x7f + head>>16<<7&-wide
	if byte(head) != 1<<3|wireBytes || end >= 1<<14 || end > len(batch) || end+quickSlack > cap(batch) {
		return d.anyRequest(batch, m)
	}

	// Each of these is where a field ends, if the fields come in order.
	id := skip(base, start, 1)
	kind := skip(base, id, 2)
	roles, n := kind, 0
	for next := skip(base, roles, 3); next != roles; next = skip(base, roles, 3) {
		if n == cap(m.Subject.Roles) || next > end {
			return d.anyRequest(batch, m)
		}
		*(*text)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(m.Subject.Roles)), n*textSize)) = between(base, roles, next)
		roles, n = next, n+1
	}
	action := skip(base, roles, 5)
	collection := skip(base, action, 7)
	node := skip(base, collection, 8)
	owner := skip(base, node, 9)
	namespace := skip(base, owner, 10)
	if namespace > end {
		return d.anyRequest(batch, m)
	}

	m.Subject.Roles = m.Subject.Roles[:n]
	m.Subject.Attrs = m.Subject.Attrs[:0]
	m.Action.Attrs = m.Action.Attrs[:0]
	m.Resource.Attrs = m.Resource.Attrs[:0]
	m.Context = m.Context[:0]
	// One assignment makes one write barrier.
	*header(&m.Subject.ID), *header(&m.Subject.Type), *header(&m.Action.Name),
		*header(&m.Resource.Type), *header(&m.Resource.ID), *header(&m.Resource.Owner), *header(&m.Resource.Namespace) =
		between(base, start, id), between(base, id, kind), between(base, roles, action),
		between(base, action, collection), between(base, collection, node), between(base, node, owner), between(base, owner, namespace)

	micros := load64(base, namespace+1)
	if namespace+9 != end || byte(load64(base, namespace)) != 13<<3|wireFixed64 || micros >= 1<<63 {
		err = d.requestFields(borrow(batch[namespace:end]), m)
		return batch[end:], err == nil, err
	}
	m.Time = time.Unix(int64(micros/1e6), int64(micros%1e6*1e3)).UTC()
	return batch[end:], true, nil
}

// skip returns where the field at pos ends if it is a short string with this
// number, and otherwise pos.
func skip(base unsafe.Pointer, pos int, field int32) int {
	head := int32(binary.LittleEndian.Uint16((*[2]byte)(unsafe.Add(base, pos))[:]))
	return pos + int((2+head>>8)&(((head&0x80ff^(field<<3|wireBytes))-1)>>31))
}

// text is the layout of a string, which unsafe.String would check with branches.
type text struct {
	data   unsafe.Pointer
	length int
}

const textSize = int(unsafe.Sizeof(""))

func header(s *string) *text { return (*text)(unsafe.Pointer(s)) }

// between returns the string of the field that skip stepped over, if it did.
func between(base unsafe.Pointer, from, to int) text {
	length := to - from - 2
	return text{unsafe.Add(base, from+2), length &^ (length >> 31)}
}

func load64(base unsafe.Pointer, pos int) uint64 {
	return binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(base, pos))[:])
}

// quickAttr decodes s, an Attribute under 128 bytes long, if it is a key and
// then a string or a list of strings. Otherwise it leaves a in disarray.
func quickAttr(s string, a *Attr) bool {
	if len(s) < 6 || s[0] != 1<<3|wireBytes || int(s[1])+6 > len(s) {
		return false
	}
	key, v := s[2:2+s[1]], s[2+s[1]:]
	if v[0] != 2<<3|wireBytes || int(v[1]) != len(v)-2 || int(v[3]) != len(v)-4 {
		return false
	}
	if v[2] == 3<<3|wireBytes {
		a.Value.reset(KindString)
		a.Key, a.Value.text = key, v[4:]
		return true
	}
	a.Value.reset(KindList)
	a.Key = key
	list := v[4:]
	for len(list) >= 4 && list[0] == 1<<3|wireBytes && list[2] == 3<<3|wireBytes &&
		int(list[1]) == int(list[3])+2 && int(list[3])+4 <= len(list) {
		element := grow(&a.Value.list)
		element.reset(KindString)
		element.text, list = list[4:4+list[3]], list[4+list[3]:]
	}
	return v[2] == 4<<3|wireBytes && list == ""
}

// Append adds the decision to the batch in b. Starting from an empty b, one
// call for each request makes the answer of cortex_call.
func (m *Decision) Append(b []byte) []byte {
	const room = 2 * (2 + 0x80) // the decision, and put's view from its last field
	if len(m.Evaluated)|len(m.Matched) > 1 || len(m.Denied)|len(m.Outputs) != 0 || cap(b)-len(b) < room {
		return m.appendAny(b)
	}
	size := 10 + len(m.Code) + len(m.Reason)
	if len(m.Evaluated) != 0 {
		size += len(m.Evaluated[0])
	}
	if len(m.Matched) != 0 {
		size += len(m.Matched[0])
	}
	if size >= 0x80 || m.Effect >= 0x80 {
		return m.appendAny(b)
	}
	base := unsafe.Pointer(unsafe.SliceData(b))
	*(*[4]byte)(unsafe.Add(base, len(b))) = [4]byte{1<<3 | wireBytes, 0, 1<<3 | wireVarint, byte(m.Effect)}
	pos := put(base, len(b)+4, 2, m.Code)
	if m.Reason != "" {
		pos = put(base, pos, 3, m.Reason)
	}
	if len(m.Evaluated) != 0 {
		pos = put(base, pos, 4, m.Evaluated[0])
	}
	if len(m.Matched) != 0 {
		pos = put(base, pos, 5, m.Matched[0])
	}
	*(*byte)(unsafe.Add(base, len(b)+1)) = byte(pos - len(b) - 2)
	return b[:pos]
}

// put writes a short string field, where at least 130 bytes are free.
func put(base unsafe.Pointer, pos int, field byte, s string) int {
	to := (*[2 + 0x80]byte)(unsafe.Add(base, pos))
	to[0], to[1] = field<<3|wireBytes, byte(len(s))
	return pos + 2 + copy(to[2:], s)
}
