package main

import (
	"math"
	"strings"
)

var (
	workloadNames = []string{"matrix", "roles-1k", "roles-11k", "roles-110k"}
	peerNames     = []string{"opa", "casbin", "cedar", "cedar-per-grant"}
)

func init() {
	register(suite{
		name: "decision", order: 10, bench: "^BenchmarkDecision$",
		full: effort{"1s", 3}, quick: effort{"100ms", 1}, rows: decisionRows,
	})
	register(suite{
		// Only the sandbox's own tests can leave the meter out.
		name: "metering", order: 20, pkg: "../host/sandbox", bench: "^BenchmarkMetering$",
		full: effort{"500ms", 7}, quick: effort{"200ms", 1}, rows: meteringRows,
	})
	register(suite{
		name: "cores", order: 30, bench: "^BenchmarkParallelDecision$", cpu: "1,2",
		full: effort{"1s", 5}, quick: effort{"300ms", 1}, rows: coreRows,
	})
}

func decisionRows(r *results) []row {
	took := func(workload, engine string) float64 { return r.time("BenchmarkDecision/" + workload + "/" + engine) }
	var rows []row
	for _, workload := range workloadNames {
		ours := took(workload, "cortex")
		against := func(whom string, goal target, peers ...string) row {
			fastest, from := math.Inf(1), []string{"cortex " + duration(ours)}
			for _, peer := range peers {
				theirs := took(workload, peer)
				fastest, from = min(fastest, theirs), append(from, peer+" "+duration(theirs))
			}
			return row{"Decision, " + workload + ", against " + whom, fastest / ours, "x", goal, strings.Join(from, ", ")}
		}
		rows = append(rows,
			against("the fastest peer", atLeast(10), peerNames...),
			against("all but Cedar with grants as data", target{}, "opa", "casbin", "cedar-per-grant"),
		)
	}
	small, large := took("roles-1k", "cortex"), took("roles-110k", "cortex")
	return append(rows,
		row{"Decision, roles-110k against roles-1k", large / small, "x", atMost(2), duration(large) + ", " + duration(small)},
		// Go rounds allocations down to a whole number, so bytes tell more.
		row{"Host allocation in a matrix decision", r.get("BenchmarkDecision/matrix/cortex", "B/op"), " bytes", atMost(0), ""},
	)
}

func meteringRows(r *results) []row {
	var rows []row
	for _, policy := range []string{"matrix", "roles"} {
		with, without := r.time("BenchmarkMetering/"+policy+"/metered"), r.time("BenchmarkMetering/"+policy+"/unmetered")
		rows = append(rows, row{"Metered against unmetered, " + policy, with / without, "x", atMost(1.3), duration(with) + ", " + duration(without)})
	}
	return rows
}

func coreRows(r *results) []row {
	one, two := r.time("BenchmarkParallelDecision-1"), r.time("BenchmarkParallelDecision-2")
	return []row{{"Decisions on two cores against one", one / two, "x", atLeast(1.7), duration(two) + ", " + duration(one) + " a decision"}}
}
