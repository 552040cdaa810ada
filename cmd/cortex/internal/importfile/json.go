package importfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/cortex-host/cortex/internal/textfile"
)

// jsonSource reads objects that follow each other, on one line each or not,
// or that stand in one array. It finds their bounds itself because
// json.Decoder knows no lines and would buffer a value of any size.
type jsonSource struct {
	in   *bufio.Reader
	line int
	text []byte

	inArray bool
	// items counts the objects of the array; comma is whether one followed the last.
	items int
	comma bool
	// lastLine is where the last object ended.
	lastLine int
}

func (s *jsonSource) next() (record, Place, error) {
	if err := s.skipToObject(); err != nil {
		return nil, Place{Line: s.line}, err
	}
	place := Place{Line: s.line}
	if s.items++; s.inArray && s.line == s.lastLine {
		place.Label = fmt.Sprintf("item %d", s.items)
	}
	err := s.readObject()
	s.lastLine, s.comma = s.line, false
	if err != nil {
		return nil, place, err
	}
	var rec record
	for key, raw := range members(s.text) {
		rec = append(rec, field{key, jsonValue(raw)})
	}
	return rec, place, nil
}

func (s *jsonSource) skipToObject() error {
	for {
		r, _, err := s.in.ReadRune()
		switch {
		case errors.Is(err, io.EOF) && s.inArray:
			return errors.New("the file ends before the array's closing ]; was it cut short?")
		case err != nil:
			return err
		case r == '\n':
			s.line++
		case strings.ContainsRune(" \t\x1a"+byteOrderMark, r): // marks also stand where files were joined
		case r == '[' && !s.inArray:
			s.inArray, s.items = true, 0
		case r == ']' && s.inArray:
			s.inArray = false
		case r == ',' && s.items > 0 && !s.comma:
			s.comma = true
		case r == '{':
			return s.in.UnreadRune()
		default:
			return fmt.Errorf(`expected an object such as {"type":"node",...}, but found %q`, r)
		}
	}
}

// readObject leaves one valid object in s.text.
func (s *jsonSource) readObject() error {
	s.text = s.text[:0]
	var n nesting
	for n.depth > 0 || len(s.text) == 0 {
		c, err := s.in.ReadByte()
		if errors.Is(err, io.EOF) {
			return s.explain(errors.New("the file ends inside this object; was it cut short?"))
		} else if err != nil {
			return err
		}
		if c == '\n' && n.inString {
			return s.explain(errors.New(`invalid JSON: the line ends inside a string (a line break is written \n)`))
		} else if c == '\n' {
			s.line++
		}
		s.text = append(s.text, c)
		if n.step(c); n.depth > textfile.MaxDepth {
			return fmt.Errorf("the object is nested deeper than the limit of %d", textfile.MaxDepth)
		}
		if len(s.text) > maxItem {
			return s.explain(errTooLarge)
		}
	}
	if !utf8.Valid(s.text) {
		return errors.New("the text is not UTF-8: save it as UTF-8, or name its code page, as in --encoding windows-1252")
	}
	if !json.Valid(s.text) {
		return s.explain(errors.New("invalid JSON"))
	}
	return nil
}

// explain prefers a syntax error in the text so far to the symptom that it led to.
func (s *jsonSource) explain(symptom error) error {
	var raw json.RawMessage
	if syntax, ok := errors.AsType[*json.SyntaxError](json.NewDecoder(bytes.NewReader(s.text)).Decode(&raw)); ok {
		if below := bytes.Count(s.text[:syntax.Offset], []byte("\n")); below > 0 {
			return fmt.Errorf("invalid JSON: %w on line %d", syntax, s.line-bytes.Count(s.text, []byte("\n"))+below)
		}
		return fmt.Errorf("invalid JSON: %w", syntax)
	}
	return symptom
}

// nesting follows JSON's strings and brackets, a byte at a time.
type nesting struct {
	depth             int
	inString, escaped bool
}

func (n *nesting) step(c byte) {
	switch {
	case n.escaped:
		n.escaped = false
	case n.inString:
		n.escaped, n.inString = c == '\\', c != '"'
	case c == '"':
		n.inString = true
	case c == '{' || c == '[':
		n.depth++
	case c == '}' || c == ']':
		n.depth--
	}
}

// members lists a valid object's keys and raw values in order, repeats
// included, which decoding into a map would silently drop.
func members(object []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		var n nesting
		start, colon := 1, 0
		for i, c := range object {
			n.step(c)
			switch {
			case n.inString || n.depth > 1:
			case c == ':':
				colon = i
			case (c == ',' || n.depth == 0) && colon > start:
				key := jsonValue(bytes.TrimSpace(object[start:colon])).text
				if !yield(key, bytes.TrimSpace(object[colon+1:i])) {
					return
				}
				start = i + 1
			}
		}
	}
}

// jsonValue takes valid JSON.
func jsonValue(raw []byte) value {
	switch {
	case raw[0] == 'n':
		return value{}
	case raw[0] != '"':
		return value{text: string(raw), nested: raw[0] == '[' || raw[0] == '{'}
	case bytes.IndexByte(raw, '\\') < 0:
		return value{text: string(raw[1 : len(raw)-1])}
	}
	var v value
	_ = json.Unmarshal(raw, &v.text) // a valid string
	return v
}
