package audit

import (
	"unicode"
	"unicode/utf8"
)

// redacted stands in a record in place of a secret.
const redacted = "[REDACTED]"

// secretWords are in the singular, in lower case and without separators.
var secretWords = [...]string{
	"password", "passwd", "secret", "token", "apikey", "accesskey", "privatekey", "credential", "bearer", "authorization",
}

// isSecret reports whether the value under key must stay out of the log.
func isSecret(key string) bool {
	// Only the end of a key counts, so it is gathered backwards.
	var letters [len("authorizations")]byte
	start := len(letters)
	for key != "" && start > 0 {
		r, size := utf8.DecodeLastRuneInString(key)
		key = key[:len(key)-size]
		if r = unicode.ToLower(r); unicode.IsLetter(r) || unicode.IsDigit(r) {
			start--
			letters[start] = byte(min(r, utf8.RuneSelf))
		}
	}
	end := letters[start:]
	if n := len(end); n > 0 && end[n-1] == 's' {
		end = end[:n-1]
	}
	for _, word := range &secretWords {
		if len(end) >= len(word) && string(end[len(end)-len(word):]) == word {
			return true
		}
	}
	return false
}
