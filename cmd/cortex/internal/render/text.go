// Package render writes results as tables and as JSON, such that no text in
// them can act on a terminal. It imports nothing of Cortex.
package render

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/rivo/uniseg"
)

// Line returns s as one line of inert text. Whatever could move the cursor,
// start a line or reorder text is spelled out, as in a Go string.
func Line(s string) string { return escape(s, "") }

// Block is Line for text of many lines: it keeps line feeds and tabs.
func Block(s string) string { return escape(strings.ReplaceAll(s, "\r\n", "\n"), "\n\t") }

func escape(s, keep string) string {
	if utf8.ValidString(s) && !strings.ContainsFunc(s, actsOnTerminal) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		invalid := r == utf8.RuneError && size == 1
		if invalid || actsOnTerminal(r) && !strings.ContainsRune(keep, r) {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

func actsOnTerminal(r rune) bool {
	if r < utf8.RuneSelf {
		return r < ' ' || r == 0x7f
	}
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// Clip cuts s to at most width columns, and marks the cut.
func Clip(s string, width int) string {
	if uniseg.StringWidth(s) <= width {
		return s
	}
	used := 0
	for g := uniseg.NewGraphemes(s); g.Next(); {
		if used += g.Width(); used >= width {
			end, _ := g.Positions()
			return s[:end] + "…"
		}
	}
	return s
}
