package abi

import (
	"fmt"
	"maps"
	"math"
	"slices"
)

// MaxDepth is how deep lists and maps may nest in a Value.
const MaxDepth = 32

var errDepth = fmt.Errorf("lists and maps nest more than %d deep", MaxDepth)

// Kind is the JSON type of a Value.
type Kind uint8

// The kinds.
const (
	KindNull Kind = iota
	KindBool
	KindNumber
	KindString
	KindList
	KindMap
)

// Value is a JSON value. The zero Value is null. Asked for a type that it does
// not hold, it returns that type's zero value.
type Value struct {
	kind   Kind
	truth  bool
	number float64
	text   string
	list   []Value
	attrs  Attrs
}

// Attr is a named value.
type Attr struct {
	Key   string
	Value Value
}

// Attrs is a JSON object. Of two entries with the same key, the first counts.
type Attrs []Attr

// Bool returns a boolean Value.
func Bool(b bool) Value { return Value{kind: KindBool, truth: b} }

// Number returns a numeric Value. Only finite numbers can be decoded.
func Number(f float64) Value { return Value{kind: KindNumber, number: f} }

// String returns a string Value.
func String(s string) Value { return Value{kind: KindString, text: s} }

// List returns a list Value that shares values.
func List(values ...Value) Value { return Value{kind: KindList, list: values} }

// Map returns a map Value that shares attrs.
func Map(attrs ...Attr) Value { return Value{kind: KindMap, attrs: attrs} }

// Strings returns a list of string Values.
func Strings(texts ...string) Value {
	values := make([]Value, len(texts))
	for i, s := range texts {
		values[i] = String(s)
	}
	return List(values...)
}

// Kind returns the type of v.
func (v Value) Kind() Kind { return v.kind }

// Bool returns the boolean in v.
func (v Value) Bool() bool { return v.truth }

// Number returns the number in v.
func (v Value) Number() float64 { return v.number }

// Text returns the string in v.
func (v Value) Text() string { return v.text }

// List returns the elements of v, not a copy of them.
func (v Value) List() []Value { return v.list }

// Map returns the entries of v, not a copy of them.
func (v Value) Map() Attrs { return v.attrs }

// Get returns the value under key, or null.
func (a Attrs) Get(key string) Value {
	for i := range a {
		if a[i].Key == key {
			return a[i].Value
		}
	}
	return Value{}
}

// Any returns v in the types that encoding/json decodes into.
func (v Value) Any() any {
	switch v.kind {
	case KindBool:
		return v.truth
	case KindNumber:
		return v.number
	case KindString:
		return v.text
	case KindList:
		list := make([]any, len(v.list))
		for i := range v.list {
			list[i] = v.list[i].Any()
		}
		return list
	case KindMap:
		return v.attrs.Any()
	default:
		return nil
	}
}

// Any returns a in the types that encoding/json decodes into. It is never nil.
func (a Attrs) Any() map[string]any {
	m := make(map[string]any, len(a))
	for _, attr := range slices.Backward(a) {
		m[attr.Key] = attr.Value.Any()
	}
	return m
}

// FromAny converts what encoding/json decodes into, and also int, int64 and
// []string. A map's entries come out sorted by key; [Value.Map] gives them as
// Attrs. It refuses other types, NaN, infinities and nesting past MaxDepth. The
// outermost map does not count as a level, since it may stand for Attrs.
func FromAny(x any) (Value, error) {
	if _, ok := x.(map[string]any); ok {
		return fromAny(x, -1)
	}
	return fromAny(x, 0)
}

func fromAny(x any, depth int) (Value, error) {
	switch x := x.(type) {
	case nil:
		return Value{}, nil
	case bool:
		return Bool(x), nil
	case string:
		return String(x), nil
	case int:
		return Number(float64(x)), nil
	case int64:
		return Number(float64(x)), nil
	case float64:
		if math.IsNaN(x) || math.IsInf(x, 0) {
			return Value{}, ErrNaN
		}
		return Number(x), nil
	case interface{ Float64() (float64, error) }: // json.Number
		f, err := x.Float64()
		if err != nil {
			return Value{}, err
		}
		return fromAny(f, depth)
	case []string:
		if depth == MaxDepth {
			return Value{}, errDepth
		}
		return Strings(x...), nil
	case []any:
		return fromList(x, depth)
	case map[string]any:
		return fromMap(x, depth)
	default:
		return Value{}, fmt.Errorf("a %T is not a JSON value", x)
	}
}

func fromList(list []any, depth int) (v Value, err error) {
	if depth == MaxDepth {
		return Value{}, errDepth
	}
	values := make([]Value, len(list))
	for i, x := range list {
		if values[i], err = fromAny(x, depth+1); err != nil {
			return Value{}, err
		}
	}
	return List(values...), nil
}

func fromMap(m map[string]any, depth int) (v Value, err error) {
	if depth == MaxDepth {
		return Value{}, errDepth
	}
	attrs := make(Attrs, len(m))
	for i, key := range slices.Sorted(maps.Keys(m)) {
		attrs[i].Key = key
		if attrs[i].Value, err = fromAny(m[key], depth+1); err != nil {
			return Value{}, err
		}
	}
	return Map(attrs...), nil
}
