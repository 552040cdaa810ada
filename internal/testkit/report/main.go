// Command report runs `go test` with its own arguments, and ends with what was
// skipped and why, which `go test` tells only among all the output of -v. It
// imports the standard library only.
package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "go test:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	cmd := exec.Command("go", append([]string{"test", "-json"}, args...)...)
	cmd.Stderr = os.Stderr
	events, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	summarize(events, os.Stdout)
	return cmd.Wait()
}

// event is a line of `go doc test2json`.
type event struct{ Action, Package, Test, Output string }

type tally struct {
	out io.Writer
	// output holds what each unfinished test has printed, by package and test.
	output  map[string]map[string][]string
	counts  map[string]int
	skipped map[string][]string
}

func summarize(events io.Reader, out io.Writer) {
	t := tally{out: out, output: map[string]map[string][]string{}, counts: map[string]int{}, skipped: map[string][]string{}}
	for lines := bufio.NewReader(events); ; {
		line, err := lines.ReadBytes('\n')
		var e event
		switch {
		case json.Unmarshal(line, &e) != nil:
			fmt.Fprintf(out, "%s", line)
		case e.Test == "":
			t.onPackage(e)
		default:
			t.onTest(e)
		}
		if err != nil {
			break
		}
	}
	for _, why := range slices.Sorted(maps.Keys(t.skipped)) {
		tests := t.skipped[why]
		if len(tests) > 3 {
			tests = append(tests[:3], fmt.Sprintf("and %d more", len(tests)-3))
		}
		fmt.Fprintf(out, "SKIPPED (%s): %s\n", why, strings.Join(tests, ", "))
	}
	fmt.Fprintf(out, "%d passed, %d failed, %d skipped\n", t.counts["pass"], t.counts["fail"], t.counts["skip"])
}

func (t *tally) onPackage(e event) {
	if e.Output != "PASS\n" && !strings.Contains(e.Output, "[no test files]") {
		fmt.Fprint(t.out, e.Output)
	}
	if e.Action == "fail" {
		// A panic or a timeout leaves tests without an end of their own.
		for _, test := range slices.Sorted(maps.Keys(t.output[e.Package])) {
			fmt.Fprint(t.out, strings.Join(t.output[e.Package][test], ""))
		}
	}
}

var logLine = regexp.MustCompile(`(?m)^\s*\w+\.go:\d+: (.+)$`)

func (t *tally) onTest(e event) {
	if t.output[e.Package] == nil {
		t.output[e.Package] = map[string][]string{}
	}
	running := t.output[e.Package]
	switch e.Action {
	case "output":
		if !strings.HasPrefix(e.Output, "=== ") {
			running[e.Test] = append(running[e.Test], e.Output)
		}
		return
	case "fail":
		fmt.Fprint(t.out, strings.Join(running[e.Test], ""))
	case "skip":
		why := "no reason given"
		// It is the last line logged, or that of testkit.Need, after which a script logs more.
		for _, logged := range logLine.FindAllStringSubmatch(strings.Join(running[e.Test], ""), -1) {
			if why = logged[1]; strings.HasPrefix(why, "needs ") {
				break
			}
		}
		t.skipped[why] = append(t.skipped[why], e.Test)
	case "pass":
	default:
		return
	}
	t.counts[e.Action]++
	delete(running, e.Test)
}
