package main

import (
	"fmt"
	"strings"
)

// once is for benchmarks that set their own length.
func once(rounds int) effort { return effort{"1x", rounds} }

func init() {
	register(suite{name: "check", order: 40, bench: "^BenchmarkCheck$", full: once(1), quick: once(1), rows: checkRows})
	register(suite{name: "read", order: 50, bench: "^BenchmarkReadLatency$", full: once(3), quick: once(1), rows: readRows})
	register(suite{name: "create", order: 60, bench: "^BenchmarkCreate$", full: once(3), quick: once(1), rows: createRows})
	register(suite{name: "encryption", order: 70, bench: "^BenchmarkEncryption$", full: once(3), quick: once(1), rows: encryptionRows})
	register(suite{name: "start", order: 110, bench: "^BenchmarkStart$", full: once(5), quick: once(1), rows: startRows})
	register(suite{name: "postgres", order: 120, bench: "^BenchmarkBackend", full: once(1), quick: once(1), rows: backendRows})
}

func rates(values ...float64) string {
	var parts []string
	for _, v := range values {
		parts = append(parts, figure(v)+"/s")
	}
	return strings.Join(parts, ", ")
}

func checkRows(r *results) []row {
	rate := func(server string) float64 { return r.get("BenchmarkCheck/"+server, "calls/s") }
	ours, empty, opa := rate("cortex"), rate("empty"), rate("opa")
	answers, records := r.get("BenchmarkCheck/cortex", "answers"), r.get("BenchmarkCheck/cortex", "records")
	return []row{
		{"Logged Check against an empty gRPC handler", 100 * ours / empty, "%", atLeast(70), rates(ours, empty)},
		{"Logged Check against OPA's logging server", ours / opa, "x", atLeast(3), rates(ours, opa)},
		{"Answers without a record", max(answers-records, records-answers), "", atMost(0), fmt.Sprintf("%.0f answers, %.0f records", answers, records)},
		{"Disk per decision record, in that run", r.get("BenchmarkCheck/cortex", "B/record"), " bytes", atMost(300), ""},
	}
}

func readRows(r *results) []row {
	at := func(host, quantile string) float64 { return r.get("BenchmarkReadLatency", host+"-"+quantile+"-ns") }
	var from []string
	for _, q := range []string{"p50", "p95", "p99"} {
		from = append(from, fmt.Sprintf("%s %s against %s", q, duration(at("gated", q)), duration(at("open", q))))
	}
	return []row{{"What gate and log add to a read, p99", (at("gated", "p99") - at("open", "p99")) / 1e6, " ms", atMost(1), strings.Join(from, ", ")}}
}

func createRows(r *results) []row {
	rate := func(writers, store string) float64 { return r.get("BenchmarkCreate/"+writers, store+"/s") }
	many, batch, lone, update := rate("64", "cortex"), rate("64", "bbolt"), rate("1", "cortex"), rate("1", "bbolt")
	return []row{
		{"Durable creates, 64 writers, against bbolt's Batch", many / batch, "x", atLeast(1), rates(many, batch)},
		{"A lone durable create against bbolt's Update", update / lone, "x", atMost(1.5), duration(1e9/lone) + ", " + duration(1e9/update)},
	}
}

func encryptionRows(r *results) (rows []row) {
	for _, what := range []string{"reads", "writes"} {
		on, off := r.get("BenchmarkEncryption", what+"-on/s"), r.get("BenchmarkEncryption", what+"-off/s")
		rows = append(rows, row{"Encryption on against off, " + what, 100 * on / off, "%", atLeast(90), rates(on, off)})
	}
	return rows
}

func startRows(r *results) []row {
	first, second := r.get("BenchmarkStart", "first-ns"), r.get("BenchmarkStart", "second-ns")
	return []row{{"Second start against the first", second / first, "x", atMost(0.25), duration(second) + ", " + duration(first)}}
}

func backendRows(r *results) (rows []row) {
	if len(r.samples) == 0 {
		return []row{{what: "PostgreSQL against bbolt", from: "not run: PostgreSQL is not installed"}}
	}
	for _, what := range []string{"checks", "reads", "creates", "lone-creates"} {
		postgres, bolt := r.get("BenchmarkBackend", what+"-postgres/s"), r.get("BenchmarkBackend", what+"-bbolt/s")
		rows = append(rows, row{what: "PostgreSQL against bbolt, " + what, value: 100 * postgres / bolt, unit: "%", from: rates(postgres, bolt)})
	}
	for _, change := range []string{"role", "policy"} {
		rows = append(rows, row{"A " + change + " change reaches another host, at worst", r.get("BenchmarkBackendSpread", change+"-ns") / 1e6, " ms", atMost(1000), ""})
	}
	return rows
}
