// Package importfile streams the nodes and edges of an import file: JSON Lines,
// a JSON array, CSV, or the memory.jsonl of the MCP reference memory server.
// It tells them apart by content. It imports the API's types and textfile.
package importfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"

	"golang.org/x/text/encoding"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/textfile"
)

const (
	// maxItem is the most text for one item: room for a body of 1 MiB in which
	// every byte is escaped.
	maxItem = 8 << 20
	// lookahead is how much of the file's start decides its format.
	lookahead = 64 << 10
)

var errTooLarge = fmt.Errorf("the item is over the limit of %d MiB; is a quote or a bracket left open?", maxItem>>20)

// Options says what the file itself does not.
type Options struct {
	// IDKey keys the ids of nodes that have none.
	IDKey []byte
	// Kind, Namespace and Collection are for nodes that have none.
	Kind, Namespace, Collection string
	// ExtraAsMetadata keeps a node's unknown fields, which are otherwise errors.
	ExtraAsMetadata bool
	// Encoding is the file's code page; nil detects it.
	Encoding encoding.Encoding
	// Note, if set, is told what was assumed about the file.
	Note func(string)
}

// An Entry is an item and where it stands in the file.
type Entry struct {
	Item *cortexv1.Item
	Place
}

// A Place lets the user find an item.
type Place struct {
	// Line is where the item starts, counted from 1.
	Line int
	// Label names the item where its line does not, or is empty.
	Label string
}

func (p Place) String() string {
	if p.Label == "" {
		return fmt.Sprintf("line %d", p.Line)
	}
	return fmt.Sprintf("line %d (%s)", p.Line, p.Label)
}

// A source splits one format into records. It ends with io.EOF.
type source interface {
	next() (record, Place, error)
}

// Read lists the file's items. An error names its line and ends the list.
func Read(r io.Reader, o Options) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		src, err := detect(r, o)
		if err != nil {
			yield(Entry{}, err)
			return
		}
		for {
			rec, place, err := src.next()
			if errors.Is(err, io.EOF) {
				return
			}
			entry := Entry{Place: place}
			if err == nil {
				err = o.convert(rec, &entry)
			}
			if err != nil {
				yield(Entry{}, fmt.Errorf("%s: %w", place, err))
				return
			}
			if !yield(entry, nil) {
				return
			}
		}
	}
}

func detect(r io.Reader, o Options) (source, error) {
	if o.Encoding != nil {
		r = o.Encoding.NewDecoder().Reader(r)
	}
	in := bufio.NewReaderSize(textfile.NewReader(r), lookahead)
	head, err := in.Peek(lookahead)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	start := bytes.TrimLeft(head, " \t\n"+byteOrderMark)
	switch {
	case bytes.HasPrefix(head, []byte("PK\x03\x04")), bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")):
		return nil, errors.New("this is a spreadsheet or an archive: save it as CSV, or unpack it")
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		return nil, errors.New("this file is compressed: unpack it, as in `gunzip -c FILE | cortex import -`")
	case len(start) == 0, start[0] == '{', opensJSONArray(start):
		return &jsonSource{in: in, line: 1}, nil
	}
	return newCSVSource(in, head, o)
}

// opensJSONArray tells an array from a CSV title such as "[Draft] Notes".
func opensJSONArray(start []byte) bool {
	rest, ok := bytes.CutPrefix(start, []byte("["))
	rest = bytes.TrimSpace(rest)
	return ok && (len(rest) == 0 || bytes.ContainsAny(rest[:1], `{[]"`))
}

const byteOrderMark = "\ufeff"
