// Package rawjson writes and walks compact JSON without reflection or
// allocation. Every decision is encoded once and indexed once, and a query may
// read millions, which encoding/json is too slow for. It imports the standard
// library only.
//
// The walkers expect JSON with no white space between tokens and do not
// validate it: on other input they end early, and never panic.
package rawjson

import (
	"bytes"
	"encoding/json"
	"iter"
)

// Fields yields the key, still escaped but without its quotes, and the value
// of each member of an object.
func Fields(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		if len(object) == 0 || object[0] != '{' {
			return
		}
		for rest := object[1:]; len(rest) > 0 && rest[0] == '"'; {
			k := stringLen(rest)
			if k == 0 || k >= len(rest) || rest[k] != ':' {
				return
			}
			end := k + 1 + valueLen(rest[k+1:])
			if end == k+1 || end >= len(rest) || !yield(rest[1:k-1], rest[k+1:end]) {
				return
			}
			rest = rest[end+1:]
		}
	}
}

// Elements yields each element of an array.
func Elements(array []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if len(array) == 0 || array[0] != '[' {
			return
		}
		for rest := array[1:]; ; {
			n := valueLen(rest)
			if n == 0 || n >= len(rest) || !yield(rest[:n]) {
				return
			}
			rest = rest[n+1:]
		}
	}
}

// Field returns the value of an object's member, or nil.
func Field(object []byte, key string) []byte {
	for k, v := range Fields(object) {
		if string(k) == key {
			return v
		}
	}
	return nil
}

// Inside returns what stands between the quotes of a string, or nil for any
// other value.
func Inside(value []byte) []byte {
	if len(value) < 2 || value[0] != '"' {
		return nil
	}
	return value[1 : len(value)-1]
}

// String returns the text of a string, or "" for any other value.
func String(value []byte) string { return Unescape(Inside(value)) }

// Unescape returns the text of a key, or of what Inside returned.
func Unescape(inside []byte) string {
	if bytes.IndexByte(inside, '\\') < 0 {
		return string(inside)
	}
	var text string
	if json.Unmarshal([]byte(`"`+string(inside)+`"`), &text) != nil {
		return ""
	}
	return text
}

// Strings returns the texts of an array of strings, and nil for an empty one.
func Strings(array []byte) []string {
	var texts []string
	for value := range Elements(array) {
		texts = append(texts, String(value))
	}
	return texts
}

// valueLen returns the length of the value that data starts with, or 0.
func valueLen(data []byte) int {
	depth := 0
	for i := 0; i < len(data); i++ {
		switch data[i] {
		case '"':
			n := stringLen(data[i:])
			if n == 0 || depth == 0 {
				return n
			}
			i += n - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth == 0 {
				return i
			}
			if depth--; depth == 0 {
				return i + 1
			}
		case ',':
			if depth == 0 {
				return i
			}
		}
	}
	return 0
}

// stringLen returns the length, quotes included, of the string that data
// starts with, or 0.
func stringLen(data []byte) int {
	for i := 1; i < len(data); i++ {
		switch data[i] {
		case '"':
			return i + 1
		case '\\':
			i++
		}
	}
	return 0
}
