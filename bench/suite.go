package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
)

// A suite is some Go benchmarks and the rows of the table that they yield.
type suite struct {
	name string
	// order places the suite in the run and in the table.
	order int
	// pkg is the directory of the benchmarks' package. The default is this one.
	pkg string
	// bench and cpu are the flags of `go test`. With cpu set, each benchmark's
	// name ends in -N for N cores, and without it in nothing.
	bench, cpu string
	// full and quick say how long to run. A quick run also passes -short, which
	// a benchmark reads as "use small data".
	full, quick effort
	rows        func(*results) []row
}

// effort is a -benchtime, and how often to go through the whole suite. Rounds
// alternate the things compared, so that a machine's drift hits them alike.
type effort struct {
	benchtime string
	rounds    int
}

var suites []suite

// register is for init functions.
func register(s suite) { suites = append(suites, s) }

// runner builds each package's benchmarks once and runs suites.
type runner struct {
	quick    bool
	dir      string
	binaries map[string]string
	cpu      string
}

func newRunner(quick bool) (*runner, error) {
	dir, err := os.MkdirTemp("", "cortex-bench-")
	return &runner{quick: quick, dir: dir, binaries: map[string]string{}}, err
}

func (r *runner) close() { _ = os.RemoveAll(r.dir) }

func (r *runner) machine() string {
	return fmt.Sprintf("%s, %d cores, %s/%s, %s", cmp.Or(r.cpu, "unknown CPU"), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
}

func (r *runner) build(ctx context.Context, pkg string) (string, error) {
	if binary, ok := r.binaries[pkg]; ok {
		return binary, nil
	}
	fmt.Fprintf(os.Stderr, "building the benchmarks in %s\n", pkg)
	binary := filepath.Join(r.dir, strconv.Itoa(len(r.binaries))+".exe")
	cmd := exec.CommandContext(ctx, "go", "test", "-c", "-o", binary, ".")
	cmd.Dir, cmd.Stdout, cmd.Stderr = pkg, os.Stderr, os.Stderr
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("build %s: %w", pkg, err)
	}
	r.binaries[pkg] = binary
	return binary, nil
}

func (r *runner) measure(ctx context.Context, s suite) ([]row, error) {
	pkg := cmp.Or(s.pkg, ".")
	binary, err := r.build(ctx, pkg)
	if err != nil {
		return nil, err
	}
	e := s.full
	if r.quick {
		e = s.quick
	}
	args := []string{
		"-test.run=^$", "-test.bench=" + s.bench, "-test.benchmem", "-test.benchtime=" + cmp.Or(e.benchtime, "1s"),
		"-test.short=" + strconv.FormatBool(r.quick),
	}
	if s.cpu != "" {
		args = append(args, "-test.cpu="+s.cpu)
	}
	res := &results{keepCores: s.cpu != ""}
	for round, rounds := 1, max(e.rounds, 1); round <= rounds; round++ {
		fmt.Fprintf(os.Stderr, "%s, round %d of %d\n", s.name, round, rounds)
		var out bytes.Buffer
		cmd := exec.CommandContext(ctx, binary, args...)
		cmd.Dir, cmd.Stdout, cmd.Stderr = pkg, io.MultiWriter(&out, os.Stderr), os.Stderr
		if err := cmd.Run(); err != nil {
			return nil, err
		}
		res.parse(out.String(), runtime.GOMAXPROCS(0))
	}
	r.cpu = cmp.Or(r.cpu, res.cpu)
	rows := s.rows(res)
	if len(res.missing) > 0 {
		return nil, fmt.Errorf("no result for %q", res.missing)
	}
	return rows, nil
}
