package cli

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/internal/testkit"
)

func bareRoot() *cobra.Command { return newRoot(&app{stdout: io.Discard, stderr: io.Discard}) }

func allCommands(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, child := range cmd.Commands() {
		all = append(all, allCommands(child)...)
	}
	return all
}

// callWords runs from the word cortex to the shell's next operator.
const callWords = `(?: +(?:"[^"]*"|'[^']*'|[^\s|;&<>)#"'])+)*`

var (
	callInExample = regexp.MustCompile(`(?m)(?:^|[\s(])cortex(` + callWords + `)`)
	wordInCall    = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|[^\s"'])+`)
)

// parseCall checks a command line as far as that is possible without running it.
func parseCall(call string) (*cobra.Command, error) {
	args := wordInCall.FindAllString(call, -1)
	for i, arg := range args {
		args[i] = strings.Trim(arg, `"'`)
	}
	root := bareRoot()
	for _, cmd := range allCommands(root) {
		cmd.RunE = func(*cobra.Command, []string) error { return nil }
	}
	root.SetArgs(append([]string{}, args...))
	return root.ExecuteC()
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	for _, cmd := range allCommands(bareRoot()) {
		if cmd.Short == "" {
			t.Errorf("%s has no description", cmd.CommandPath())
		}
		shown := false
		for _, call := range callInExample.FindAllStringSubmatch(strings.ReplaceAll(cmd.Example, "\\\n", " "), -1) {
			ran, err := parseCall(call[1])
			if err != nil {
				t.Errorf("%s: the example `cortex%s`: %v", cmd.CommandPath(), call[1], err)
			}
			shown = shown || strings.HasPrefix(ran.CommandPath(), cmd.CommandPath())
		}
		if !shown {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
	}
}

var (
	commandBlock = regexp.MustCompile("(?ms)^```(?:sh|bash|console)\n(.*?)^```$")
	callInPage   = regexp.MustCompile(`(?m)(?:^|^\$ |\$\(|\| )cortex(` + callWords + `)`)
)

func TestEveryCommandInTheManualParses(t *testing.T) {
	root := testkit.Root(t)
	pages, _ := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	calls := 0
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range commandBlock.FindAllStringSubmatch(string(text), -1) {
			for _, call := range callInPage.FindAllStringSubmatch(strings.ReplaceAll(block[1], "\\\n", " "), -1) {
				calls++
				if _, err := parseCall(call[1]); err != nil {
					t.Errorf("%s: `cortex%s`: %v", filepath.Base(page), call[1], err)
				}
			}
		}
	}
	if calls == 0 {
		t.Error("found no commands")
	}
}

func TestEveryRegisteredCommandHasItsParent(t *testing.T) {
	paths := map[string]int{}
	for _, cmd := range allCommands(bareRoot()) {
		if paths[cmd.CommandPath()]++; paths[cmd.CommandPath()] > 1 {
			t.Errorf("%s is registered twice", cmd.CommandPath())
		}
	}
	for parent := range builders {
		if paths[strings.TrimSpace("cortex "+parent)] == 0 {
			t.Errorf("commands are registered below %q, which is no command", parent)
		}
	}
}
