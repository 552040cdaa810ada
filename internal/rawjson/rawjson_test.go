package rawjson

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func FuzzStringsAgreeWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{"", "plain", `q"b\`, "a\nb\tc\x00\x1b[2J\x7f", "é世😀", "\u009b\u202e\u2028", "bad\xff", "\ufffd"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		quoted, exact := AppendString(nil, text)
		var back string
		if err := json.Unmarshal(quoted, &back); err != nil {
			t.Fatal(err)
		}
		if exact != utf8.ValidString(text) || exact != (back == text) || String(quoted) != back {
			t.Fatalf("%q became %s (exact: %v), which reads as %q", text, quoted, exact, String(quoted))
		}
		if strings.ContainsFunc(string(quoted), func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }) {
			t.Fatalf("%q is not safe to print", quoted)
		}
	})
}

func FuzzWalkersAgreeWithEncodingJSON(f *testing.F) {
	for _, seed := range []string{`{}`, `[]`, `{"a":1,"b\"":[1,{"c":"]}"}],"d":{},"e":"x\\"}`, `[[],"a,b",null,-1e3]`, `{"a":`, `{"a`, `["`, `[1,`, `{"a":"\`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var compact bytes.Buffer
		valid := json.Compact(&compact, data) == nil && utf8.Valid(data)
		if valid {
			data = compact.Bytes()
		}
		fields := map[string]string{}
		for k, v := range Fields(data) {
			fields[Unescape(k)] = string(v)
		}
		var elements []string
		for v := range Elements(data) {
			elements = append(elements, string(v))
		}
		if !valid {
			return
		}
		var object map[string]json.RawMessage
		if json.Unmarshal(data, &object) == nil {
			for k, v := range object {
				if fields[k] != string(v) || len(fields) != len(object) {
					t.Fatalf("fields of %s: %q", data, fields)
				}
			}
		}
		if data[0] == '[' && "["+strings.Join(elements, ",")+"]" != string(data) {
			t.Fatalf("elements of %s: %q", data, elements)
		}
	})
}
