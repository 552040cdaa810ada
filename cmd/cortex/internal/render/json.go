package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"
)

// AppendJSON appends v as JSON on one line. A proto.Message is written by the
// rules of appendMessage, and anything else by those of encoding/json.
func AppendJSON(b []byte, v any) ([]byte, error) {
	if m, ok := v.(proto.Message); ok {
		return appendMessage(b, m.ProtoReflect()), nil
	}
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return b, err
	}
	// In compact JSON these can only stand inside strings, where \u is valid.
	for _, r := range string(bytes.TrimSpace(encoded.Bytes())) {
		b = appendRune(b, r)
	}
	return b, nil
}

// Message lets a proto.Message stand inside a value for encoding/json.
type Message struct{ proto.Message }

// MarshalJSON implements json.Marshaler.
func (m Message) MarshalJSON() ([]byte, error) { return AppendJSON(nil, m.Message) }

func appendString(b []byte, s string) []byte {
	b = append(b, '"')
	for _, r := range s {
		switch r {
		case '"', '\\':
			b = append(b, '\\', byte(r))
		case '\n':
			b = append(b, `\n`...)
		case '\t':
			b = append(b, `\t`...)
		default:
			b = appendRune(b, r)
		}
	}
	return append(b, '"')
}

func appendRune(b []byte, r rune) []byte {
	if actsOnTerminal(r) {
		return fmt.Appendf(b, `\u%04x`, r)
	}
	return utf8.AppendRune(b, r)
}
