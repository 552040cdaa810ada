package textfile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/cortex-host/cortex/internal/fault"
)

// Kind is the JSON type of a Value, worded for messages.
type Kind string

// The kinds of Value.
const (
	Null   Kind = "nothing"
	Bool   Kind = "true or false"
	Number Kind = "a number"
	String Kind = "text"
	List   Kind = "a list"
	Map    Kind = "a table"
)

// Value is a part of a document that remembers where it was written.
type Value struct {
	Kind Kind
	File string
	Line int
	// Key is the name that the value has in the Map that holds it.
	Key string
	// Text is a scalar: a String's content, or else its JSON spelling.
	Text string
	// Items are the members of a List or a Map, in the order written.
	Items []*Value

	// bare is an unquoted YAML scalar as written: it may be meant as text.
	bare string
}

// Parse reads TOML, YAML or JSON, as told by name's extension or else by the
// content. An empty document is a Null.
func Parse(name string, data []byte) (*Value, error) {
	text, err := Text(name, data)
	if err != nil {
		return nil, err
	}
	switch strings.ToLower(filepath.Ext(name)) {
	case ".toml":
		return parseTOML(name, text)
	case ".yaml", ".yml":
		return parseYAML(name, text)
	case ".json":
		return parseJSON(name, text)
	}
	switch {
	case json.Valid(text):
		return parseJSON(name, text)
	case tomlStart.Match(text):
		return parseTOML(name, text)
	}
	return parseYAML(name, text)
}

var tomlStart = regexp.MustCompile(`\A(\s*#.*\n)*\s*(\[\[?[\w."' -]+\]\]?\s*(#.*)?\n|[\w."'-]+\s*=)`)

// ParseTOML is Parse for a file that is TOML whatever its name.
func ParseTOML(name string, data []byte) (*Value, error) {
	text, err := Text(name, data)
	if err != nil {
		return nil, err
	}
	return parseTOML(name, text)
}

// Get follows map keys and list indexes, and returns nil where there is none.
// A key matches in any letter case, unless one matches exactly.
func (v *Value) Get(path ...string) *Value {
	for _, step := range path {
		if v == nil {
			return nil
		}
		v = v.member(step)
	}
	return v
}

func (v *Value) member(step string) (found *Value) {
	if v.Kind == List {
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(v.Items) {
			return v.Items[i]
		}
		return nil
	}
	for _, item := range v.Items {
		if item.Key == step {
			return item
		}
		if found == nil && strings.EqualFold(item.Key, step) {
			found = item
		}
	}
	return found
}

// Near is Get, but returns the last value on the way that exists: the place
// to blame for a key that is missing.
func (v *Value) Near(path ...string) *Value {
	for _, step := range path {
		next := v.member(step)
		if next == nil {
			break
		}
		v = next
	}
	return v
}

// Errorf returns an InvalidArgument that starts with v's file and line.
func (v *Value) Errorf(format string, args ...any) error {
	return errorAt(v.File, v.Line, format, args...)
}

func errorAt(name string, line int, format string, args ...any) error {
	return fault.New(fault.InvalidArgument, "%s:%d: %w", name, line, fmt.Errorf(format, args...))
}

func tooDeep(name string, line int) error {
	return errorAt(name, line, "lists and tables are nested deeper than the limit of %d", MaxDepth)
}

// JSON returns v as compact JSON, with keys in the order written.
func (v *Value) JSON() []byte {
	var b bytes.Buffer
	enc := json.NewEncoder(&b)
	enc.SetEscapeHTML(false)
	v.write(&b, func(s string) {
		_ = enc.Encode(s) // a string into a buffer cannot fail
		b.Truncate(b.Len() - 1)
	})
	return b.Bytes()
}

func (v *Value) write(b *bytes.Buffer, quote func(string)) {
	switch v.Kind {
	case Null:
		b.WriteString("null")
	case String:
		quote(v.Text)
	case Bool, Number:
		b.WriteString(v.Text)
	case List, Map:
		brackets := "[]"
		if v.Kind == Map {
			brackets = "{}"
		}
		b.WriteByte(brackets[0])
		for i, item := range v.Items {
			if i > 0 {
				b.WriteByte(',')
			}
			if v.Kind == Map {
				quote(item.Key)
				b.WriteByte(':')
			}
			item.write(b, quote)
		}
		b.WriteByte(brackets[1])
	}
}

// unique refuses a key that a Map has twice, since either might be the one meant.
func (v *Value) unique() error {
	seen := make(map[string]int, len(v.Items))
	for _, item := range v.Items {
		if first, ok := seen[item.Key]; ok {
			return item.Errorf("key %q is already set on line %d: keep one", item.Key, first)
		}
		seen[item.Key] = item.Line
	}
	return nil
}

// lines turns rising offsets into line numbers in one pass over the text.
type lines struct {
	text           []byte
	offset, before int
}

func (l *lines) at(offset int) int {
	offset = min(offset, len(l.text))
	if offset < l.offset {
		l.offset, l.before = 0, 0
	}
	l.before += bytes.Count(l.text[l.offset:offset], []byte("\n"))
	l.offset = offset
	return l.before + 1
}
