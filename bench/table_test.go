package main

import (
	"strings"
	"testing"
)

func TestTableFromBenchmarkOutput(t *testing.T) {
	r := &results{keepCores: true}
	for _, ns := range []string{"900", "400", "410"} {
		r.parse("cpu: Abacus\nBenchmarkParallelDecision \t 100\t "+ns+" ns/op\t 0 B/op\n"+
			"BenchmarkParallelDecision-2 \t 100\t 250 ns/op\t 0 B/op\nPASS\n", 2)
	}
	var out strings.Builder
	printTable(&out, append(coreRows(r), row{"Size", 300, " bytes", atMost(300), ""}, row{what: "Context", value: 12345.6}))
	want := `
| What                               | Measured  | Target            | Verdict | From |
| ---                                | ---       | ---               | ---     | --- |
| Decisions on two cores against one | 1.64x     | at least 1.7x     | MISSED  | 250 ns, 410 ns a decision |
| Size                               | 300 bytes | at most 300 bytes | met     |  |
| Context                            | 12346     |                   |         |  |
`
	if got := "\n" + out.String(); got != want || r.cpu != "Abacus" || len(r.missing) > 0 {
		t.Errorf("got%s\nfor the CPU %q, missing %q", got, r.cpu, r.missing)
	}
}

func TestAbsentResultMeetsNoTarget(t *testing.T) {
	r := &results{}
	r.parse("BenchmarkMetering/matrix/metered-2 \t 100\t 5 ns/op\n", 2)
	for _, row := range meteringRows(r) {
		if row.verdict() != "MISSED" {
			t.Errorf("%s is %s", row.what, row.verdict())
		}
	}
	if len(r.missing) != 3 {
		t.Errorf("missing are %q; want all but the one reported", r.missing)
	}
}
