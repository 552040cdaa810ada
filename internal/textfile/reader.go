// Package textfile is the one place that decodes what people save: byte-order
// marks, UTF-16, line endings, and TOML, YAML and JSON with errors that name
// file and line. It imports nothing else of Cortex but fault.
package textfile

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"regexp"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"

	"github.com/cortex-host/cortex/internal/fault"
)

// Limits on a document that is read whole.
const (
	MaxSize  = 16 << 20
	MaxDepth = 32
)

// NewReader streams r as UTF-8 without a byte-order mark and with LF line
// ends. Text in a legacy code page passes unchanged, because only the caller
// knows whether it may be guessed at: check it with utf8.Valid.
func NewReader(r io.Reader) io.Reader {
	in := bufio.NewReaderSize(r, 64<<10)
	head, _ := in.Peek(4) // a read error comes again with the first Read
	enc, mark := detect(head)
	_, _ = in.Discard(mark)
	if enc == nil {
		return transform.NewReader(in, &lineEnds{})
	}
	return transform.NewReader(in, transform.Chain(enc.NewDecoder(), &lineEnds{}))
}

// detect returns the encoding (nil for UTF-8) and the length of its mark.
// Without a mark, UTF-16 shows by the zero half of its first character, which
// is ASCII in every format read here.
func detect(head []byte) (encoding.Encoding, int) {
	little := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	big := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	switch s := string(head); {
	case s == "\xff\xfe\x00\x00":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case s == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case bytes.HasPrefix(head, []byte("\xef\xbb\xbf")):
		return nil, 3
	case bytes.HasPrefix(head, []byte("\xff\xfe")):
		return little, 2
	case bytes.HasPrefix(head, []byte("\xfe\xff")):
		return big, 2
	case len(s) == 4 && s[0] != 0 && s[1] == 0 && s[2] != 0:
		return little, 0
	case len(s) == 4 && s[0] == 0 && s[1] != 0 && s[2] == 0:
		return big, 0
	}
	return nil, 0
}

// lineEnds turns CRLF, a lone CR and a doubly converted CRCRLF into LF.
type lineEnds struct{ transform.NopResetter }

func (*lineEnds) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		rest := src[nSrc:]
		if nDst == len(dst) {
			return nDst, nSrc, transform.ErrShortDst
		}
		if rest[0] != '\r' {
			if i := bytes.IndexByte(rest, '\r'); i >= 0 {
				rest = rest[:i]
			}
			n := copy(dst[nDst:], rest)
			nDst, nSrc = nDst+n, nSrc+n
			continue
		}
		switch {
		case bytes.HasPrefix(rest, []byte("\r\n")):
			nSrc += 2
		case bytes.HasPrefix(rest, []byte("\r\r\n")):
			nSrc += 3
		case !atEOF && (string(rest) == "\r" || string(rest) == "\r\r"):
			return nDst, nSrc, transform.ErrShortSrc
		default:
			nSrc++
		}
		dst[nDst] = '\n'
		nDst++
	}
	return nDst, nSrc, nil
}

// ReadFile returns a file's bytes as they are, unless there are over limit.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() > limit {
		return nil, tooLarge(path, limit)
	}
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if int64(len(data)) > limit {
		return nil, tooLarge(path, limit)
	}
	return data, err
}

func tooLarge(name string, limit int64) error {
	if limit%(1<<20) == 0 {
		return fault.New(fault.InvalidArgument, "%s: the file is larger than the limit of %d MiB", name, limit>>20)
	}
	return fault.New(fault.InvalidArgument, "%s: the file is larger than the limit of %d bytes", name, limit)
}

// Text decodes a whole document as NewReader does, and refuses what is not
// then UTF-8 text.
func Text(name string, data []byte) ([]byte, error) {
	if len(data) > MaxSize {
		return nil, tooLarge(name, MaxSize)
	}
	text, err := io.ReadAll(NewReader(bytes.NewReader(data)))
	if err != nil {
		return nil, errorAt(name, 1, "%v", err)
	}
	text = bytes.TrimLeft(text, "\ufeff") // a tool added a mark to a file that had one
	line := 1
	for row := range bytes.Lines(text) {
		switch {
		case bytes.IndexByte(row, 0) >= 0:
			return nil, errorAt(name, line, "there is a zero byte: this is not a text file, or it was not written to its end")
		case !utf8.Valid(row):
			return nil, errorAt(name, line, "the text is not UTF-8, and its code page cannot be told: save the file as UTF-8")
		case bytes.ContainsRune(row, utf8.RuneError):
			return nil, errorAt(name, line, "a character was lost in a conversion (U+FFFD): type it again and save the file as UTF-8")
		}
		line++
	}
	if err := checkMarks(name, text); err != nil {
		return nil, err
	}
	return text, nil
}

// checkMarks refuses a text that has the first mark and does not end with the second.
func checkMarks(name string, text []byte) error {
	if !beginMark.Match(bytes.TrimSpace(text)) {
		return nil
	}
	var line, last, end int
	for row := range bytes.Lines(text) {
		line++
		row = bytes.TrimSpace(row)
		if len(row) > 0 {
			last = line
		}
		if endMark.Match(row) {
			end = line
		}
	}
	switch end {
	case last:
		return nil
	case 0:
		return errorAt(name, line, `the file starts with "# cortex:begin" but its last line is not "# cortex:end", so it was not written to its end`)
	}
	return errorAt(name, end, `text follows "# cortex:end": move this line to the end of the file`)
}

// Half of a TOML or YAML file often parses. These optional comments are the
// only sure way to tell it from the whole.
var (
	beginMark = regexp.MustCompile(`(?i)\A#[ \t]*cortex:begin\b`)
	endMark   = regexp.MustCompile(`(?i)\A#\s*cortex:end\z`)
)
