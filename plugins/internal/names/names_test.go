package names

import (
	"fmt"
	"strings"
	"testing"
)

// Names that differ in one byte, at every place and length, are the ones that a
// signature of three words could confuse.
func TestTableTellsNearNamesApart(t *testing.T) {
	var all []string
	for length := range 2 * short {
		all = append(all, strings.Repeat("\x00", length))
		for at := range length {
			all = append(all, strings.Repeat("\x00", at)+"x"+strings.Repeat("\x00", length-at-1))
		}
	}
	var table Table
	for want, name := range all {
		if got := table.Find(name); got != -1 {
			t.Fatalf("%q is found as %d before it is added", name, got)
		}
		if got := table.Add(name); got != want {
			t.Fatalf("Add(%q) = %d, want %d", name, got, want)
		}
	}
	for want, name := range all {
		if table.Find(name) != want || table.Add(name) != want || table.All()[want] != name {
			t.Fatalf("%q has lost its number %d", name, want)
		}
	}
}

// A lookup walks one run of full slots, so short runs are what keeps its cost
// from growing with the table.
func TestRunsStayShort(t *testing.T) {
	for _, format := range []string{"r%d", "group%d", "role-%05d", "%d-readers", "department_%06d_staff"} {
		var table Table
		for i := range 16_000 {
			table.Add(fmt.Sprintf(format, i))
		}
		longest, run := 0, 0
		for _, s := range table.slots {
			if run++; s.size == 0 {
				run = 0
			}
			longest = max(longest, run)
		}
		if longest > 64 {
			t.Errorf("%s: a run of %d full slots", format, longest)
		}
	}
}
