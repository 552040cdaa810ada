package abi

import "math"

func appendAttrs(b []byte, field byte, attrs Attrs) []byte {
	for i := range attrs {
		b = append(b, field<<3|wireBytes, 0)
		start := len(b)
		b = appendString(b, 1, attrs[i].Key)
		b = appendValue(b, 2, &attrs[i].Value)
		b = closeMessage(b, start)
	}
	return b
}

func appendValue(b []byte, field byte, v *Value) []byte {
	b = append(b, field<<3|wireBytes, 0)
	start := len(b)
	switch v.kind {
	case KindNull:
	case KindBool:
		b = append(b, 1<<3|wireVarint, 0)
		if v.truth {
			b[len(b)-1] = 1
		}
	case KindNumber:
		b = appendFixed64(b, 2, math.Float64bits(v.number))
	case KindString:
		b = appendElement(b, 3, v.text)
	case KindList:
		b = append(b, 4<<3|wireBytes, 0)
		inner := len(b)
		for i := range v.list {
			b = appendValue(b, 1, &v.list[i])
		}
		b = closeMessage(b, inner)
	case KindMap:
		b = append(b, 5<<3|wireBytes, 0)
		inner := len(b)
		b = closeMessage(appendAttrs(b, 1, v.attrs), inner)
	}
	return closeMessage(b, start)
}

// attr appends the current field, an Attribute inside depth lists and maps.
func (r *reader) attr(attrs *Attrs, depth int) {
	a := grow(attrs)
	if s := r.bytes(); len(s) < 0x80 && !r.strict && depth == 0 && quickAttr(s, a) {
		return
	}
	a.Key = ""
	a.Value.reset(KindNull)
	outer := r.enter()
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			a.Key = r.text()
		case 2<<3 | wireBytes:
			r.value(&a.Value, depth)
		}
	}
	r.leave(outer)
}

// value merges the current field, a Value, into v.
func (r *reader) value(v *Value, depth int) {
	outer := r.enter()
	for r.next() {
		switch r.tag {
		case 1<<3 | wireVarint:
			v.reset(KindBool)
			v.truth = r.number != 0
		case 2<<3 | wireFixed64:
			v.reset(KindNumber)
			v.number = r.finite()
		case 3<<3 | wireBytes:
			v.reset(KindString)
			v.text = r.text()
		case 4<<3 | wireBytes:
			r.container(v, KindList, depth)
		case 5<<3 | wireBytes:
			r.container(v, KindMap, depth)
		}
	}
	r.leave(outer)
}

// container merges the current field, a List or a Map, into v.
func (r *reader) container(v *Value, kind Kind, depth int) {
	if depth == MaxDepth {
		r.fail(errDepth)
		return
	}
	if v.kind != kind {
		v.reset(kind)
	}
	outer := r.enter()
	for r.next() {
		switch {
		case r.tag != 1<<3|wireBytes:
		case kind == KindMap:
			r.attr(&v.attrs, depth+1)
		default:
			element := grow(&v.list)
			element.reset(KindNull)
			r.value(element, depth+1)
		}
	}
	r.leave(outer)
}

// reset empties v but keeps its slices for the next list or map.
func (v *Value) reset(kind Kind) {
	v.kind, v.truth, v.number, v.text = kind, false, 0, ""
	v.list = v.list[:0]
	v.attrs = v.attrs[:0]
}
