package rawjson

import (
	"unicode"
	"unicode/utf8"
)

// plain marks the bytes that stand for themselves in a string.
var plain = func() (table [256]bool) {
	for c := ' '; c < 0x7f; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// AppendString appends text as a JSON string, and reports whether it can be
// read back exactly: bytes that are not UTF-8 become U+FFFD.
//
// Whatever a terminal would act on is escaped, so that printing the result is
// safe. Stored indexes hold this form, so it must never change.
func AppendString(dst []byte, text string) (_ []byte, exact bool) {
	const digits = "0123456789abcdef"
	dst, exact = append(dst, '"'), true
	start := 0
	for i := 0; i < len(text); {
		if plain[text[i]] {
			i++
			continue
		}
		dst = append(dst, text[start:i]...)
		r, size := utf8.DecodeRuneInString(text[i:])
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', text[i])
		case r == '\n':
			dst = append(dst, '\\', 'n')
		case unicode.IsControl(r) || movesText(r):
			dst = append(dst, '\\', 'u', digits[r>>12&15], digits[r>>8&15], digits[r>>4&15], digits[r&15])
		default:
			exact = exact && (r != utf8.RuneError || size > 1)
			dst = utf8.AppendRune(dst, r)
		}
		i += size
		start = i
	}
	return append(append(dst, text[start:]...), '"'), exact
}

// movesText reports whether r breaks a line or changes the writing direction.
func movesText(r rune) bool {
	return r == 0x061c || r == 0x200e || r == 0x200f || 0x2028 <= r && r <= 0x202e || 0x2066 <= r && r <= 0x2069
}

// Escape returns what AppendString puts between the quotes.
func Escape(text string) string {
	quoted, _ := AppendString(nil, text)
	return string(Inside(quoted))
}
