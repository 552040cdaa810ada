package audit

import (
	"encoding/json"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/rawjson"
)

// What a brief encoder keeps of a string and of a list or map.
const (
	briefText  = 256
	briefItems = 8
)

// encoder writes JSON values, with secrets redacted. Each method takes the
// literal text that goes before its value.
type encoder struct {
	buf []byte
	// lossy is set once something was written otherwise than it was given.
	lossy bool
	// brief cuts long strings and lists, and drops nested values.
	brief bool
}

func (e *encoder) raw(text string) { e.buf = append(e.buf, text...) }

func (e *encoder) text(before, text string) {
	if e.brief && len(text) > briefText {
		text, e.lossy = text[:briefText]+"…", true
	}
	var exact bool
	e.buf, exact = rawjson.AppendString(append(e.buf, before...), text)
	e.lossy = e.lossy || !exact
}

// optional writes nothing for an empty text.
func (e *encoder) optional(before, text string) {
	if text != "" {
		e.text(before, text)
	}
}

func (e *encoder) texts(before string, texts []string) {
	e.buf = append(append(e.buf, before...), '[')
	for i, text := range texts[:e.keep(len(texts))] {
		e.text(comma(i), text)
	}
	e.raw("]")
}

func (e *encoder) integer(before string, n int64) {
	e.buf = strconv.AppendInt(append(e.buf, before...), n, 10)
}

func (e *encoder) boolean(before string, b bool) {
	e.buf = strconv.AppendBool(append(e.buf, before...), b)
}

func (e *encoder) number(before string, f float64) {
	e.raw(before)
	switch size := math.Abs(f); {
	case math.IsNaN(f) || math.IsInf(f, 0):
		e.raw("null")
		e.lossy = true
	case size != 0 && (size < 1e-6 || size >= 1e21):
		e.buf = strconv.AppendFloat(e.buf, f, 'e', -1, 64)
	default:
		e.buf = strconv.AppendFloat(e.buf, f, 'f', -1, 64)
	}
}

// instant writes t in UTC with six decimals, so that times sort as text.
func (e *encoder) instant(before string, t time.Time) {
	e.buf = t.UTC().AppendFormat(append(append(e.buf, before...), '"'), time.RFC3339)
	zone := len(e.buf) - 1
	e.buf = strconv.AppendInt(e.buf[:zone], int64(1e6+t.Nanosecond()/1e3), 10)
	e.buf[zone] = '.'
	e.raw(`Z"`)
}

// key writes the i-th key of an object, and reports whether its value is
// still to be written.
func (e *encoder) key(i int, key string) bool {
	e.text(comma(i), key)
	e.raw(":")
	if isSecret(key) {
		e.raw(`"` + redacted + `"`)
		e.lossy = true
		return false
	}
	return true
}

func (e *encoder) attrs(before string, attrs abi.Attrs) {
	e.buf = append(append(e.buf, before...), '{')
	for i := range e.keep(len(attrs)) {
		if e.key(i, attrs[i].Key) {
			e.value(&attrs[i].Value)
		}
	}
	e.raw("}")
}

func (e *encoder) value(v *abi.Value) {
	switch kind := v.Kind(); {
	case kind == abi.KindBool:
		e.boolean("", v.Bool())
	case kind == abi.KindNumber:
		e.number("", v.Number())
	case kind == abi.KindString:
		e.text("", v.Text())
	case kind == abi.KindNull || e.brief:
		e.raw("null")
	case kind == abi.KindMap:
		e.attrs("", v.Map())
	default:
		e.raw("[")
		for i, list := 0, v.List(); i < len(list); i++ {
			e.raw(comma(i))
			e.value(&list[i])
		}
		e.raw("]")
	}
}

func (e *encoder) details(before string, details map[string]any) {
	e.buf = append(append(e.buf, before...), '{')
	for i, key := range slices.Sorted(maps.Keys(details))[:e.keep(len(details))] {
		if e.key(i, key) {
			e.detail(details[key])
		}
	}
	e.raw("}")
}

func (e *encoder) detail(value any) {
	switch v := value.(type) {
	case string:
		e.text("", v)
	case []string:
		e.texts("", v)
	case int:
		e.integer("", int64(v))
	case float64:
		e.number("", v)
	case abi.Value:
		e.value(&v)
	case abi.Attrs:
		e.attrs("", v)
	default:
		// A detail that is not JSON must not cost the record.
		data, err := json.Marshal(v)
		if err != nil || e.brief && len(data) > briefText {
			data = []byte("null")
		}
		e.rewrite(data)
	}
}

// rewrite copies compact JSON, so that its secrets are redacted too.
func (e *encoder) rewrite(data []byte) {
	i := 0
	switch data[0] {
	case '"':
		e.text("", rawjson.String(data))
	case '{':
		e.raw("{")
		for key, value := range rawjson.Fields(data) {
			if e.key(i, rawjson.Unescape(key)) {
				e.rewrite(value)
			}
			i++
		}
		e.raw("}")
	case '[':
		e.raw("[")
		for value := range rawjson.Elements(data) {
			e.raw(comma(i))
			e.rewrite(value)
			i++
		}
		e.raw("]")
	default:
		e.buf = append(e.buf, data...)
	}
}

// keep returns how many of n items to write.
func (e *encoder) keep(n int) int {
	if e.brief {
		return min(n, briefItems)
	}
	return n
}

func comma(i int) string {
	if i == 0 {
		return ""
	}
	return ","
}
