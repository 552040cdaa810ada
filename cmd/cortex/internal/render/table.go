package render

import (
	"bufio"
	"io"
	"strings"

	"github.com/rivo/uniseg"
)

// heldRows is how many rows a Table holds back to find its column widths.
const heldRows = 1000

// Table writes aligned columns in constant memory. Every cell passes through Line.
type Table struct {
	out    *bufio.Writer
	widths []int
	held   [][]string
}

// NewTable starts a table, with a header row unless header is empty.
func NewTable(out io.Writer, header ...string) *Table {
	t := &Table{out: bufio.NewWriter(out)}
	if len(header) > 0 {
		t.Row(header...)
	}
	return t
}

// Row adds a row. Flush reports any failure to write it.
func (t *Table) Row(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = Line(cell)
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		t.widths[i] = max(t.widths[i], uniseg.StringWidth(row[i]))
	}
	if t.held = append(t.held, row); len(t.held) >= heldRows {
		t.release()
	}
}

// Flush writes the rows so far. More may follow.
func (t *Table) Flush() error {
	t.release()
	return t.out.Flush()
}

func (t *Table) release() {
	for _, row := range t.held {
		var line strings.Builder
		for i, cell := range row {
			line.WriteString(cell)
			if i < len(row)-1 {
				line.WriteString(strings.Repeat(" ", t.widths[i]-uniseg.StringWidth(cell)+2))
			}
		}
		_, _ = t.out.WriteString(strings.TrimRight(line.String(), " ") + "\n") // bufio keeps the error for Flush
	}
	t.held = t.held[:0]
}
