package postgres

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"strings"
	"unicode/utf8"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// maxTerm keeps an entry well within what a B-tree page takes.
const maxTerm = 1024

// logTerms are the indexed columns of one record.
type logTerms struct {
	id, actor, target *string
	related           []string
	denied            bool
}

func termsOf(b *backend.LogBlock) (row logTerms) {
	for _, term := range b.Terms {
		text := termText(term.Value)
		switch term.Field {
		case backend.LogID:
			row.id = &text
		case backend.LogActor:
			row.actor = &text
		case backend.LogTarget:
			row.target = &text
		case backend.LogRelated:
			row.related = append(row.related, text)
		case backend.LogDenied:
			row.denied = true
		}
	}
	return row
}

// termText returns a term as its column holds it: text as an analyst would
// type it, and a keyed hash in hex. Two terms may share one, which queries allow.
func termText(value string) string {
	if !utf8.ValidString(value) {
		return hex.EncodeToString([]byte(value[:min(len(value), maxTerm/2)]))
	}
	if strings.Contains(value, `\`) {
		var unescaped string
		if json.Unmarshal([]byte(`"`+value+`"`), &unescaped) == nil {
			value = unescaped
		}
	}
	// text cannot hold U+0000, and a line break separates the related terms.
	value = strings.Map(func(r rune) rune {
		if r < ' ' {
			return utf8.RuneError
		}
		return r
	}, value)
	if len(value) > maxTerm {
		value = strings.ToValidUTF8(value[:maxTerm], "")
	}
	return value
}

// readable reports whether data is a plain record, which goes in the text
// column, rather than a sealed one. Either column gives the bytes back exactly.
func readable(data []byte) bool {
	return len(data) > 0 && data[0] == '{' && utf8.Valid(data) && bytes.IndexByte(data, 0) < 0
}
