package main

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A row is one line of the table.
type row struct {
	what  string
	value float64
	// unit follows the value and the bound, as in "x", "%" or " bytes".
	unit   string
	target target
	// from gives the figures behind a ratio.
	from string
}

// target is a bound on a row's value. The zero value is none.
type target struct {
	relation string
	bound    float64
}

func atLeast(bound float64) target { return target{"at least", bound} }
func atMost(bound float64) target  { return target{"at most", bound} }

func (r row) verdict() string {
	switch t := r.target; {
	case t == target{}:
		return ""
	case t == atLeast(t.bound) && r.value >= t.bound, t == atMost(t.bound) && r.value <= t.bound:
		return "met"
	}
	return "MISSED"
}

// figure spells a number to three digits, or to the unit if it has more.
func figure(v float64) string {
	if v >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}

// duration spells a number of nanoseconds.
func duration(ns float64) string {
	for _, unit := range []string{" ns", " us", " ms"} {
		if ns < 999.5 {
			return figure(ns) + unit
		}
		ns /= 1000
	}
	return figure(ns) + " s"
}

// printTable writes Markdown that also lines up in a terminal.
func printTable(w io.Writer, rows []row) {
	lines := [][]string{{"What", "Measured", "Target", "Verdict", "From"}, {"---", "---", "---", "---", "---"}}
	for _, r := range rows {
		var goal string
		if r.target != (target{}) {
			goal = r.target.relation + " " + figure(r.target.bound) + r.unit
		}
		lines = append(lines, []string{r.what, figure(r.value) + r.unit, goal, r.verdict(), r.from})
	}
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for i, cell := range line[:len(line)-1] {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for _, line := range lines {
		for i, cell := range line {
			line[i] = fmt.Sprintf("%-*s", widths[i], cell)
		}
		fmt.Fprintf(w, "| %s |\n", strings.Join(line, " | "))
	}
}
