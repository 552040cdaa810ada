package textfile

import (
	"bytes"
	"regexp"
	"strings"
)

var trailingComma = regexp.MustCompile(`,\s*[}\]]`)

// syntaxError adds to a parser's own words the likely cause, if it is one that
// comes of pasting or typing. It never quotes the line, which may hold a secret.
func syntaxError(name, format string, text []byte, line int, cause string) error {
	// A parser may notice only on the line after.
	var row, around string
	n := 0
	for r := range bytes.Lines(text) {
		if n++; n > line {
			break
		}
		row, around = string(r), row+string(r)
	}
	var hint string
	switch start := strings.TrimSpace(row); {
	case strings.HasPrefix(start, "```"):
		hint = "remove the Markdown fence"
	case strings.ContainsRune(around, '\u00a0'):
		hint = "there is a no-break space here or on the line before: type a plain one"
	case strings.ContainsAny(row, "“”‘’„"):
		hint = "use straight quotes"
	case format == "JSON" && (strings.HasPrefix(start, "/") || strings.HasPrefix(start, "#")):
		hint = "JSON has no comments; YAML does"
	case format == "JSON" && trailingComma.MatchString(around):
		hint = "remove the comma before the closing bracket"
	case format == "YAML" && strings.Contains(cause, "alphabetic or numeric"):
		hint = `a * must be quoted: "*"`
	case format == "TOML" && strings.Contains(row, `\`):
		hint = "write a Windows path in single quotes, or with /"
	case format == "TOML" && strings.Contains(row, "=") && !strings.ContainsAny(row, `"'`):
		hint = `text and durations need quotes, as in "90s"; true and false are lower case`
	default:
		return errorAt(name, line, "not valid %s: %s", format, cause)
	}
	return errorAt(name, line, "not valid %s: %s (%s)", format, cause, hint)
}
