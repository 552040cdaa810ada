package render

import (
	"encoding/base64"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// appendMessage writes m with the names of its .proto file. It differs from
// protojson, which quotes 64-bit numbers and varies its spacing on purpose.
// Zero values and empty lists are written; a field that can be unset, and is,
// is left out. Times are RFC 3339 in UTC, and durations read like "1.5s".
func appendMessage(b []byte, m protoreflect.Message) []byte {
	fields := m.Descriptor().Fields()
	switch m.Descriptor().FullName() {
	case "google.protobuf.Timestamp":
		t := time.Unix(m.Get(fields.Get(0)).Int(), m.Get(fields.Get(1)).Int())
		return appendString(b, t.UTC().Format(time.RFC3339Nano))
	case "google.protobuf.Duration":
		d := time.Duration(m.Get(fields.Get(0)).Int())*time.Second + time.Duration(m.Get(fields.Get(1)).Int())
		return appendString(b, d.String())
	case "google.protobuf.Struct", "google.protobuf.ListValue":
		return appendField(b, fields.Get(0), m.Get(fields.Get(0)))
	case "google.protobuf.Value":
		set := m.WhichOneof(m.Descriptor().Oneofs().Get(0))
		if set == nil || set.Kind() == protoreflect.EnumKind {
			return append(b, "null"...)
		}
		return appendField(b, set, m.Get(set))
	}
	b = append(b, '{')
	for i := range fields.Len() {
		field := fields.Get(i)
		if field.HasPresence() && !m.Has(field) {
			continue
		}
		b = append(appendString(comma(b), string(field.Name())), ':')
		b = appendField(b, field, m.Get(field))
	}
	return append(b, '}')
}

func appendField(b []byte, field protoreflect.FieldDescriptor, v protoreflect.Value) []byte {
	switch {
	case field.IsList():
		b = append(b, '[')
		for i := range v.List().Len() {
			b = appendValue(comma(b), field, v.List().Get(i))
		}
		return append(b, ']')
	case field.IsMap():
		var keys []protoreflect.MapKey
		for key := range v.Map().Range {
			keys = append(keys, key)
		}
		slices.SortFunc(keys, func(x, y protoreflect.MapKey) int { return strings.Compare(x.String(), y.String()) })
		b = append(b, '{')
		for _, key := range keys {
			b = append(appendString(comma(b), key.String()), ':')
			b = appendValue(b, field.MapValue(), v.Map().Get(key))
		}
		return append(b, '}')
	default:
		return appendValue(b, field, v)
	}
}

func appendValue(b []byte, field protoreflect.FieldDescriptor, v protoreflect.Value) []byte {
	switch x := v.Interface().(type) {
	case protoreflect.Message:
		return appendMessage(b, x)
	case string:
		return appendString(b, x)
	case []byte:
		return appendString(b, base64.StdEncoding.EncodeToString(x))
	case float32:
		return appendFloat(b, float64(x), 32)
	case float64:
		return appendFloat(b, x, 64)
	case protoreflect.EnumNumber:
		if known := field.Enum().Values().ByNumber(x); known != nil {
			return appendString(b, string(known.Name()))
		}
	}
	return append(b, v.String()...) // a bool or an integer
}

func appendFloat(b []byte, f float64, bits int) []byte {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return append(b, "null"...)
	}
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(b, f, 'e', -1, bits)
	}
	return strconv.AppendFloat(b, f, 'f', -1, bits)
}

// comma separates what follows from the element before it, if there is one.
func comma(b []byte) []byte {
	if last := b[len(b)-1]; last == '{' || last == '[' {
		return b
	}
	return append(b, ',')
}
