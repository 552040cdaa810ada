package main

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

type measurement struct{ benchmark, unit string }

// results holds what a suite's benchmarks reported, over all rounds.
type results struct {
	keepCores bool
	cpu       string
	samples   map[measurement][]float64
	// missing names what was asked for and never reported. It fails the suite.
	missing []string
}

// parse reads the output of `go test -bench`, run with the given GOMAXPROCS.
func (r *results) parse(output string, procs int) {
	if r.samples == nil {
		r.samples = map[measurement][]float64{}
	}
	for line := range strings.Lines(output) {
		if cpu, ok := strings.CutPrefix(line, "cpu: "); ok {
			r.cpu = strings.TrimSpace(cpu)
		}
		fields := strings.Fields(line)
		if len(fields) < 4 || !strings.HasPrefix(line, "Benchmark") {
			continue
		}
		name := fields[0]
		if !r.keepCores && procs > 1 {
			name = strings.TrimSuffix(name, "-"+strconv.Itoa(procs))
		}
		for pair := range slices.Chunk(fields[2:], 2) {
			if value, err := strconv.ParseFloat(pair[0], 64); err == nil && len(pair) == 2 {
				key := measurement{name, pair[1]}
				r.samples[key] = append(r.samples[key], value)
			}
		}
	}
}

// get returns the median of what a benchmark reported in a unit, such as
// allocs/op or one of its own from b.ReportMetric.
func (r *results) get(benchmark, unit string) float64 {
	samples := r.samples[measurement{benchmark, unit}]
	if len(samples) == 0 && r.keepCores {
		// `go test` puts no suffix on a run with one core.
		samples = r.samples[measurement{strings.TrimSuffix(benchmark, "-1"), unit}]
	}
	if len(samples) == 0 {
		r.missing = append(r.missing, benchmark+" "+unit)
		return math.NaN()
	}
	slices.Sort(samples)
	return (samples[len(samples)/2] + samples[(len(samples)-1)/2]) / 2
}

// time returns a benchmark's nanoseconds for one operation.
func (r *results) time(benchmark string) float64 { return r.get(benchmark, "ns/op") }
