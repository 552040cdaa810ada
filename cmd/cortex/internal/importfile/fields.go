package importfile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// fields hands out each known field once, in its type, and keeps the first error.
type fields struct {
	values map[string]value
	err    error
}

func (f *fields) take(name string) value {
	v := f.values[name]
	delete(f.values, name)
	return v
}

func (f *fields) has(name string) bool { return f.values[name].text != "" }

func (f *fields) fail(name, format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf("%s: %s", name, fmt.Sprintf(format, args...))
	}
}

// finish reports the first error, or a field that nothing took.
func (f *fields) finish(what string) error {
	for _, name := range slices.Sorted(maps.Keys(f.values)) {
		if f.has(name) {
			f.fail(name, "%s has no such field", what)
		}
	}
	return f.err
}

func (f *fields) text(name string) string {
	v := f.take(name)
	if v.nested {
		f.fail(name, "must be text, not a list or an object")
	}
	return v.text
}

func (f *fields) word(name string) string { return strings.TrimSpace(f.text(name)) }

func (f *fields) required(name, fallback string) string {
	text := f.text(name)
	if strings.TrimSpace(text) == "" {
		if text = fallback; text == "" {
			f.fail(name, "is missing")
		}
	}
	return text
}

// id takes no other ids than UUIDs: two files that both count from 1 would
// pass for each other, and the second would not be stored.
func (f *fields) id(name string) string {
	text := f.word(name)
	if text == "" {
		return ""
	}
	id, err := uuid.Parse(text)
	if err != nil {
		f.fail(name, "%.60q is not a UUID; an id of another kind can be kept as metadata.id", text)
	}
	return id.String()
}

// fraction reads 0.5, 0,5 and 50%. Between 0 and 1, a comma never groups thousands.
func (f *fields) fraction(name string) *float64 {
	text := f.word(name)
	if text == "" {
		return nil
	}
	digits, percent := strings.CutSuffix(strings.Replace(text, ",", ".", 1), "%")
	if digits = strings.TrimSpace(digits); percent {
		digits += "e-2"
	}
	n, err := strconv.ParseFloat(digits, 64)
	if inRange := n >= 0 && n <= 1; err != nil || !inRange {
		f.fail(name, "%.60q is not a number from 0 to 1", text)
	}
	return &n
}

func (f *fields) count(name string) uint64 {
	text := f.word(name)
	if text == "" {
		return 0
	}
	// A data frame writes 3 as 3.0 in a column with gaps.
	n, err := strconv.ParseUint(strings.TrimSuffix(text, ".0"), 10, 64)
	if err != nil {
		f.fail(name, "%.60q is not a whole number in plain digits", text)
	}
	return n
}

// timeLayouts lacks 01/02/2026, which could be either of two days.
var timeLayouts = func() []string {
	layouts := []string{time.RFC3339}
	for _, day := range []string{"2006-1-2", "2006/1/2", "2.1.2006", "2 Jan 2006", "2 January 2006", "2-Jan-2006", "Jan 2, 2006", "January 2, 2006"} {
		layouts = append(layouts, day)
		for _, clock := range []string{"T15:04", " 15:04", "T15:04:05", " 15:04:05"} {
			for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700"} {
				layouts = append(layouts, day+clock+zone)
			}
		}
	}
	return layouts
}()

func (f *fields) time(name string) *timestamppb.Timestamp {
	text := f.word(name)
	if text == "" {
		return nil
	}
	plain := strings.TrimSuffix(strings.ToUpper(text), " UTC")
	for _, layout := range timeLayouts {
		if t, err := time.Parse(layout, plain); err == nil {
			return timestamppb.New(t)
		}
	}
	f.fail(name, "%.60q is not a time that can be read in one way only: write it as 2026-01-31 or 2026-01-31T09:00:00Z", text)
	return nil
}

// list reads a JSON list, or else text that split divides.
func (f *fields) list(name string, split func(string) []string) []string {
	v := f.take(name)
	if v.text == "" {
		return nil
	}
	var elements []json.RawMessage
	if err := json.Unmarshal([]byte(v.text), &elements); err != nil || elements == nil {
		if v.nested {
			f.fail(name, "must be a list, not an object")
		}
		return split(v.text)
	}
	var texts []string
	for _, raw := range elements {
		element := jsonValue(raw)
		if element.nested {
			f.fail(name, "must be a list of text")
		}
		texts = append(texts, element.text)
	}
	return texts
}

// splitCell divides "a, b", "a; b" and "a|b".
func splitCell(text string) []string {
	var parts []string
	for _, part := range strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(",;|\n", r) }) {
		if part = strings.TrimSpace(part); part != "" {
			parts = append(parts, part)
		}
	}
	return parts
}

// metadata adds a JSON object, or text such as "a=1; b=2", to the given keys.
func (f *fields) metadata(into map[string]string) map[string]string {
	text := strings.TrimSpace(f.take("metadata").text)
	var errs []error
	if strings.HasPrefix(text, "{") && json.Valid([]byte(text)) {
		for key, raw := range members([]byte(text)) {
			if raw[0] != 'n' {
				errs = append(errs, put(&into, key, jsonValue(raw)))
			}
		}
	} else {
		for pair := range strings.SplitSeq(text, ";") {
			if key, v, ok := strings.Cut(pair, "="); ok && !strings.ContainsAny(key, `{["`) {
				errs = append(errs, put(&into, strings.TrimSpace(key), value{text: strings.TrimSpace(v)}))
			} else if strings.TrimSpace(pair) != "" {
				f.fail("metadata", `must be a JSON object, or text such as "a=1; b=2"`)
			}
		}
	}
	f.err = cmp.Or(f.err, cmp.Or(errs...))
	return into
}
