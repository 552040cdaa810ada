package main

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
)

// TestReadme follows the README as a newcomer would. CORTEX_TEST_INSTALLED
// names a binary to do it with, such as one from a release archive.
func TestReadme(t *testing.T) {
	t.Parallel()
	follow(t, "README.md")
}

func TestManual(t *testing.T) {
	t.Parallel()
	t.Run("cli", func(t *testing.T) { follow(t, "docs/cli.md") })
	t.Run("import", func(t *testing.T) { follow(t, "docs/import.md") })
	t.Run("api", func(t *testing.T) {
		testkit.Program(t, "grpcurl")
		follow(t, "docs/api.md")
	})
}

// prelude makes `cortex serve` take free ports, and the next command wait for it.
const prelude = `
exec 2>&1
set -o pipefail
host=
serve() {
	stop
	: >"$scratch/log"
	cortex serve "$@" --grpc-addr 127.0.0.1:0 --http-addr 127.0.0.1:0 >>"$scratch/log" 2>&1 &
	host=$!
	until grep -q 'serving.*grpc_addr' "$scratch/log"; do
		kill -0 "$host" 2>/dev/null || { cat "$scratch/log"; exit 1; }
		sleep 0.05
	done
	export CORTEX_ADDR=$(sed -nE 's/.*serving.*grpc_addr[^0-9]+([0-9.]+:[0-9]+).*/\1/p' "$scratch/log")
}
stop() { [ -z "$host" ] || { kill "$host" 2>/dev/null; wait "$host"; }; }
trap stop EXIT
`

// A step is one command of a page, with what the page says it does.
type step struct {
	command string
	status  int
	prints  []string
}

var (
	shellBlock   = regexp.MustCompile("(?ms)^```sh\n(.*?)^```$")
	hereDocument = regexp.MustCompile(`<<\s*['"]?(\w+)`)
	serveLine    = regexp.MustCompile(`^cortex (serve.*?)\s*&\s*(#.*)?$`)
	endOfStep    = regexp.MustCompile(`\x1e(\d+)\n`)
)

// stepsOf reads the blocks marked sh. A command that ends in "# denied" must
// have status 3, and a comment "#> text" must occur in the output before it.
func stepsOf(page string) []step {
	var steps []step
	for _, block := range shellBlock.FindAllStringSubmatch(page, -1) {
		lines := strings.Split(block[1], "\n")
		for i := 0; i < len(lines); i++ {
			if text, ok := strings.CutPrefix(lines[i], "#>"); ok && len(steps) > 0 {
				steps[len(steps)-1].prints = append(steps[len(steps)-1].prints, text)
			}
			if lines[i] == "" || strings.HasPrefix(lines[i], "#") {
				continue
			}
			first := i
			for strings.HasSuffix(lines[i], `\`) {
				i++
			}
			if end := hereDocument.FindStringSubmatch(lines[i]); end != nil {
				for i < len(lines)-1 && lines[i] != end[1] {
					i++
				}
			}
			s := step{command: serveLine.ReplaceAllString(strings.Join(lines[first:i+1], "\n"), "$1")}
			if strings.HasSuffix(s.command, "# denied") {
				s.status = 3
			}
			steps = append(steps, s)
		}
	}
	return steps
}

// follow runs a page's steps in one shell, in a folder that holds only examples/.
func follow(t *testing.T, name string) {
	t.Helper()
	root, dir := testkit.Root(t), t.TempDir()
	page, err := os.ReadFile(filepath.Join(root, name))
	if err != nil {
		t.Fatal(err)
	}
	steps := stepsOf(string(page))
	if len(steps) == 0 || !strings.Contains(fmt.Sprint(steps), "{serve") {
		t.Fatalf("%s has no sh block that starts a host with `cortex serve &`", name)
	}
	installed := filepath.Dir(cmp.Or(os.Getenv("CORTEX_TEST_INSTALLED"), binary(t)))
	if _, err := os.Stat(filepath.Join(installed, "examples")); err == nil {
		root = installed
	}
	if err := os.CopyFS(filepath.Join(dir, "examples"), pristine{os.DirFS(filepath.Join(root, "examples"))}); err != nil {
		t.Fatal(err)
	}

	script := prelude
	for _, s := range steps {
		// Stopping at the first surprise keeps later commands from the default address.
		script += fmt.Sprintf("%s\nended=$?; printf '\\036%%d\\n' $ended; [ $ended = %d ] || exit\n", s.command, s.status)
	}
	shell := program(t, dir, "bash", "-c", script)
	shell.Env = append(shell.Env, "scratch="+t.TempDir(), "GOPROXY=off", "PATH="+installed+string(os.PathListSeparator)+os.Getenv("PATH"))
	out, _ := shell.Output() // each step's status is in the output
	outputs, statuses := endOfStep.Split(string(out), -1), endOfStep.FindAllStringSubmatch(string(out), -1)
	for i, s := range steps {
		if i == len(statuses) || statuses[i][1] != strconv.Itoa(s.status) {
			t.Fatalf("$ %s\ndid not end with status %d:\n%s", s.command, s.status, outputs[i])
		}
		for _, text := range s.prints {
			if !strings.Contains(oneSpace(outputs[i]), oneSpace(text)) {
				t.Errorf("$ %s\ndid not print %q:\n%s", s.command, text, outputs[i])
			}
		}
	}
}

// pristine hides what running the examples leaves in a checkout.
type pristine struct{ fs.FS }

func (p pristine) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(p.FS, name)
	return slices.DeleteFunc(entries, func(e fs.DirEntry) bool { return e.Name() == "data" || e.Name() == "node_modules" }), err
}

// oneSpace hides how wide a table's columns happen to be.
func oneSpace(text string) string { return strings.Join(strings.Fields(text), " ") }
