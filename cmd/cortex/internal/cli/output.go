package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"iter"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

// wantsJSON reports whether --format json was given.
func (a *app) wantsJSON() bool { return a.format == "json" }

// printf writes a result for people, and ends the line. Text that users wrote
// goes through render.Line first, or it could forge lines.
func (a *app) printf(format string, args ...any) {
	fmt.Fprintln(a.stdout, render.Block(fmt.Sprintf(format, args...)))
}

// notef is printf for whatever is not the result: it writes to stderr.
func (a *app) notef(format string, args ...any) {
	fmt.Fprintln(a.stderr, render.Block(fmt.Sprintf(format, args...)))
}

// printJSON writes v, a proto.Message or a value for encoding/json.
func (a *app) printJSON(v any) error {
	compact, err := render.AppendJSON(nil, v)
	if err != nil {
		return err
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, append(compact, '\n'), "", "  "); err != nil {
		return err
	}
	_, err = indented.WriteTo(a.stdout)
	return err
}

// printResult writes v as JSON, or else one line for people.
func (a *app) printResult(v any, format string, args ...any) error {
	if a.wantsJSON() {
		return a.printJSON(v)
	}
	_, err := fmt.Fprintln(a.stdout, render.Line(fmt.Sprintf(format, args...)))
	return err
}

// printCreated writes v as JSON, or else text alone, for a script to capture,
// with a note for people on stderr.
func (a *app) printCreated(v any, text, format string, args ...any) error {
	if !a.wantsJSON() {
		a.notef(format, args...)
	}
	return a.printResult(v, "%s", text)
}

// printFields writes v as JSON, or else the pairs of name and value, one to a
// line. A pair with an empty value is left out.
func (a *app) printFields(v any, pairs ...string) error {
	if a.wantsJSON() {
		return a.printJSON(v)
	}
	table := render.NewTable(a.stdout)
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			table.Row(pairs[i], pairs[i+1])
		}
	}
	return table.Flush()
}

// printList streams items as a bare JSON array, or else as a table whose empty
// cells show "-". After an error the array stays open, so that no program
// takes a part of the list for the whole.
func printList[T any](a *app, items iter.Seq2[T, error], header []string, row func(T) []string) error {
	if a.wantsJSON() {
		return printArray(a, items)
	}
	table := render.NewTable(a.stdout, header...)
	rows := 0
	for item, err := range items {
		if err != nil {
			if rows > 0 {
				_ = table.Flush() // err is the one to report
			}
			return err
		}
		cells := row(item)
		for i := range cells {
			cells[i] = cmp.Or(cells[i], "-")
		}
		table.Row(cells...)
		rows++
	}
	return table.Flush()
}

func printArray[T any](a *app, items iter.Seq2[T, error]) error {
	out := bufio.NewWriter(a.stdout)
	before, end := "[\n", "[]\n"
	var line []byte
	for item, err := range items {
		if err == nil {
			line, err = render.AppendJSON(append(line[:0], before...), item)
		}
		if err == nil {
			_, err = out.Write(line)
		}
		if err != nil {
			_ = out.Flush() // err is the one to report
			return err
		}
		before, end = ",\n", "\n]\n"
	}
	if _, err := out.WriteString(end); err != nil {
		return err
	}
	return out.Flush()
}

// each offers a slice to printList.
func each[T any](items []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

// shortID returns the end of an id, which is the random part of a UUIDv7.
func shortID(id string) string { return id[max(0, len(id)-12):] }

// when formats a time for a table, in the local zone; "" if it is unset.
func when(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Local().Format(time.DateTime)
}
