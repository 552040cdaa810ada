package importfile

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// codePage decodes the cells of a CSV file, which is UTF-8 or else
// Windows-1252. The first cell that is not ASCII decides.
type codePage struct {
	note func(string)
	// utf8Line and legacyLine are where each was first seen.
	utf8Line, legacyLine int
}

func (c *codePage) decode(cell string, line int) (string, error) {
	switch {
	case strings.ContainsRune(cell, 0):
		return "", errors.New("there is a zero byte: this is not a text file, or it was not written to its end")
	case !strings.ContainsFunc(cell, func(r rune) bool { return r >= utf8.RuneSelf }):
		return cell, nil
	case utf8.ValidString(cell) && c.legacyLine > 0:
		return "", mixedText(line, c.legacyLine)
	case utf8.ValidString(cell):
		if c.utf8Line == 0 {
			c.utf8Line = line
		}
		return cell, nil
	case c.utf8Line > 0:
		return "", mixedText(c.utf8Line, line)
	}
	text, err := charmap.Windows1252.NewDecoder().String(cell)
	if err != nil || !readsAsWestern(text) {
		return "", errors.New("the text is neither UTF-8 nor Windows-1252: save it as UTF-8, or name its code page, as in --encoding windows-1251")
	}
	if c.legacyLine == 0 {
		if c.legacyLine = line; c.note != nil {
			c.note(fmt.Sprintf("line %d is not UTF-8, so the file is read as Windows-1252; --encoding names another code page", line))
		}
	}
	return text, nil
}

func mixedText(utf8Line, legacyLine int) error {
	return fmt.Errorf("the file mixes UTF-8 (line %d) with bytes that are not (line %d): correct those, and save it as UTF-8", utf8Line, legacyLine)
}

// readsAsWestern catches what other code pages look like when they are taken
// for Windows-1252: words without an ASCII letter, and stray signs inside words.
func readsAsWestern(text string) bool {
	run, before := 0, ' '
	for _, r := range text {
		if run++; r < utf8.RuneSelf || r == before || strings.ContainsRune("\u00a0«»“”‘’…–—", r) {
			run = 0
		}
		stray := unicode.IsLower(before) && strings.ContainsRune("‚ƒ„ˆ‰Š‹ŒŽ˜Ÿ", r)
		if run > 3 || stray || r == utf8.RuneError || r >= 0x80 && unicode.IsControl(r) {
			return false
		}
		before = r
	}
	return true
}
