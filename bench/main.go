// Command bench runs Cortex's benchmarks beside its peers, in one run, and
// prints each ratio with its target. It is a module of its own so that the
// peers stay out of Cortex's go.mod, and may import any package of Cortex.
//
// To add a row, write a Go benchmark in NAME_test.go and register a suite in
// NAME.go, as decision.go does.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"time"
)

func main() {
	quick := flag.Bool("quick", false, "take about a minute, with short runs on small data")
	only := flag.String("only", "", "run only the suites whose name matches this regular expression")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, *quick, *only)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run fails if a benchmark does. A missed target is a result, not a failure.
func run(ctx context.Context, quick bool, only string) error {
	pattern, err := regexp.Compile(only)
	if err != nil {
		return fmt.Errorf("-only: %w", err)
	}
	chosen := slices.DeleteFunc(slices.Clone(suites), func(s suite) bool { return !pattern.MatchString(s.name) })
	if len(chosen) == 0 {
		return fmt.Errorf("-only: no suite matches %q", only)
	}
	slices.SortStableFunc(chosen, func(a, b suite) int { return a.order - b.order })

	r, err := newRunner(quick)
	if err != nil {
		return err
	}
	defer r.close()
	began := time.Now()
	var rows []row
	var failed []string
	for _, s := range chosen {
		got, err := r.measure(ctx, s)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil {
			fmt.Fprintf(os.Stderr, "bench: %s: %v\n", s.name, err)
			failed = append(failed, s.name)
		}
		rows = append(rows, got...)
	}
	fmt.Printf("\n%s; %s\n\n", r.machine(), time.Since(began).Round(time.Second))
	printTable(os.Stdout, rows)
	if len(failed) > 0 {
		return fmt.Errorf("the table lacks the suites that failed: %v", failed)
	}
	return nil
}
