package main

import (
	"fmt"
	"strings"
)

// The audit log's own benchmarks fill a log far faster than calls could.
const auditPackage = "../host/internal/audit"

func init() {
	register(suite{name: "scale", order: 80, bench: "^BenchmarkScale$", full: once(1), quick: once(1), rows: scaleRows})
	register(suite{
		name: "audit-scale", order: 90, pkg: auditPackage, bench: "^BenchmarkAuditSize$",
		full: effort{"1s", 1}, quick: effort{"30ms", 1}, rows: auditScaleRows,
	})
	register(suite{name: "disk", order: 100, pkg: auditPackage, bench: "^BenchmarkDiskPerDecision$", full: once(1), quick: once(1), rows: diskRows})
}

// growth is the row for a benchmark at two sizes, given as NAME/small/STEP and NAME/large/STEP.
func growth(r *results, what, name, step string, bound float64) row {
	small, large := r.time(name+"/small/"+step), r.time(name+"/large/"+step)
	return row{what + " at ten times the data", large / small, "x", atMost(bound), duration(large) + ", " + duration(small)}
}

// streaming gives the rows for jobs that go through all the data.
func streaming(r *results, subject, name string, steps ...string) (rows []row) {
	var most float64
	var from []string
	for _, step := range steps {
		rows = append(rows, growth(r, subject+" "+step, name, step, 12))
		heap := r.get(name+"/large/"+step, "peak-heap-MiB")
		most, from = max(most, heap), append(from, fmt.Sprintf("%s %.0f", step, heap))
	}
	return append(rows, row{subject + " peak heap", most, " MiB", atMost(256), strings.Join(from, ", ")})
}

func scaleRows(r *results) (rows []row) {
	for _, ids := range []string{"rising", "random"} {
		name, subject := "BenchmarkScale/"+ids, "Graph with "+ids+" ids:"
		rows = append(rows, growth(r, subject+" a page", name, "page", 2), growth(r, subject+" a filtered page", name, "filtered-page", 2))
		rows = append(rows, streaming(r, subject, name, "import", "sweep", "export", "backup", "verify")...)
	}
	return rows
}

func auditScaleRows(r *results) []row {
	const name = "BenchmarkAuditSize"
	worst := row{value: -1}
	var from []string
	for _, query := range []string{"newest", "time", "actor", "rare-actor", "node", "id", "denied"} {
		got := growth(r, "The worst indexed audit query", name, query, 2)
		if from = append(from, query+" "+figure(got.value)+"x"); got.value > worst.value {
			worst = got
		}
	}
	worst.from = strings.Join(from, ", ")
	return append([]row{worst}, streaming(r, "Audit log:", name, "export", "verify")...)
}

func diskRows(r *results) (rows []row) {
	for _, commit := range []string{"1", "500"} {
		size := r.get("BenchmarkDiskPerDecision/commits-of-"+commit, "B/record")
		rows = append(rows, row{"Disk per decision record, in commits of " + commit, size, " bytes", atMost(300), ""})
	}
	return rows
}
