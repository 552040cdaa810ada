package importfile

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// csvSource reads rows under a header that names their fields.
type csvSource struct {
	in     *meter
	rows   *csv.Reader
	header []string
	// above counts the lines before the header, which rows never saw.
	above int
	text  codePage
}

func newCSVSource(in *bufio.Reader, head []byte, o Options) (source, error) {
	s := &csvSource{in: &meter{r: in}, text: codePage{note: o.Note}}
	offset := 0
	for line := range bytes.Lines(head) {
		header := bytes.TrimLeft(line, byteOrderMark)
		if comma, ok := separatorOf(string(header)); ok {
			_, _ = in.Discard(offset + len(line) - len(header)) // already buffered
			s.rows = newRows(s.in, comma)
			return s, s.readHeader(o)
		}
		offset += len(line)
		s.above++
	}
	return nil, errors.New("line 1: this is neither JSON, which starts with { or [, nor CSV with a header row that names `title`, or `from`, `to` and `relation`")
}

func newRows(r io.Reader, comma rune) *csv.Reader {
	rows := csv.NewReader(r)
	rows.Comma, rows.FieldsPerRecord = comma, -1
	rows.TrimLeadingSpace = comma != '\t' // it would swallow empty cells
	return rows
}

// separatorOf reports whether line is the header, and what separates its names.
func separatorOf(line string) (rune, bool) {
	for _, comma := range ",;\t|" {
		cells, _ := newRows(strings.NewReader(line), comma).Read() // a title need not be valid CSV
		var names []string
		for _, cell := range cells {
			if name := fieldName(cell); name != "" {
				names = append(names, name)
			}
		}
		// "Title: my notes" or "Title,My notes" above the table is no header.
		nodes := slices.Contains(names, "title") && (len(names) > 1 || len(cells) == 1)
		if nodes || slices.Contains(names, "from") && slices.Contains(names, "to") && slices.Contains(names, "relation") {
			return comma, true
		}
	}
	return 0, false
}

// readHeader refuses a bad column before any row is stored.
func (s *csvSource) readHeader(o Options) error {
	header, place, err := s.row()
	s.header = header
	var rec record
	for _, name := range header {
		if name != "" {
			rec = append(rec, field{name: name, value: value{text: "any"}})
		}
	}
	if err == nil {
		_, _, err = o.sort(rec)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", place, err)
	}
	return nil
}

func (s *csvSource) next() (record, Place, error) {
	for {
		cells, place, err := s.row()
		if err != nil {
			return nil, place, err
		}
		if slices.Equal(cells, s.header) { // files were joined
			continue
		}
		var rec record
		for i, cell := range cells {
			if cell == "" {
				continue
			}
			if i >= len(s.header) || s.header[i] == "" {
				return nil, place, fmt.Errorf("cell %d has no name in the header; put quotes around text or a number that holds %q", i+1, s.rows.Comma)
			}
			rec = append(rec, field{s.header[i], value{text: cell}})
		}
		if len(rec) == 0 {
			continue
		}
		// Spreadsheets drop empty cells at a row's end, but they do end the line.
		if len(cells) < len(s.header) && s.in.endsInMidLine(s.rows.InputOffset()) {
			return nil, place, fmt.Errorf("the file ends after %d of %d cells; was it cut short?", len(cells), len(s.header))
		}
		return rec, place, nil
	}
}

func (s *csvSource) row() ([]string, Place, error) {
	s.in.limit = s.rows.InputOffset() + maxItem
	cells, err := s.rows.Read()
	place := Place{Line: s.above + s.in.lines + 1}
	if len(cells) > 0 {
		line, _ := s.rows.FieldPos(0)
		place.Line = s.above + line
	}
	if bad, ok := errors.AsType[*csv.ParseError](err); ok {
		place.Line = s.above + bad.StartLine
		err = fmt.Errorf(`%w: put the whole cell in quotes and write each " in it as ""`, bad.Err)
	}
	for i := 0; i < len(cells) && err == nil; i++ {
		cells[i], err = s.text.decode(cells[i], place.Line)
		// Space around a cell is layout, but in text of several lines it may be meant.
		if trimmed := strings.Trim(strings.TrimSpace(cells[i]), byteOrderMark+"\x1a"); !strings.Contains(trimmed, "\n") {
			cells[i] = trimmed
		}
	}
	return cells, place, err
}

// meter stops a row that never ends, which csv.Reader would hold in memory.
type meter struct {
	r           *bufio.Reader
	read, limit int64
	lines       int
	last        byte
}

func (m *meter) Read(p []byte) (int, error) {
	if m.read > m.limit {
		return 0, errTooLarge
	}
	n, err := m.r.Read(p)
	if n > 0 {
		m.read += int64(n)
		m.lines += bytes.Count(p[:n], []byte("\n"))
		m.last = p[n-1]
	}
	return n, err
}

// endsInMidLine reports whether the row that ends at offset lacks its line end.
func (m *meter) endsInMidLine(offset int64) bool { return offset == m.read && m.last != '\n' }
