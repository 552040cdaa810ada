// Package cli holds the commands of the cortex binary, one file per noun. A
// file adds its commands by calling register from init. It may import any
// public package of Cortex; nothing but the binary imports it.
package cli

import (
	"context"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

// Main runs one command line and returns its exit status.
func Main(args []string) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks the command to finish; a second one ends the process.
	context.AfterFunc(ctx, stop)

	a := &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	defer a.close()
	root := newRoot(a)
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	return a.report(ctx, cmd, err)
}

// A builder makes one command. Flags are not parsed yet when it runs.
type builder func(*app) *cobra.Command

// builders holds the registered commands by the path of their parent.
var builders = map[string][]builder{}

// register adds commands below parent: "" for the top, or a path such as "plugin".
func register(parent string, commands ...builder) {
	builders[parent] = append(builders[parent], commands...)
}

// group builds a command that only holds others.
func group(name, short, example string) builder {
	return func(*app) *cobra.Command {
		return &cobra.Command{Use: name, Short: short, Example: example}
	}
}

func init() {
	register("",
		group("config", "Work with the config file", "cortex config check"),
		group("plugin", "Write, test and swap policies", "cortex plugin list\ncortex plugin load rbac policy.wasm"),
		group("security", "Manage encryption at rest", "cortex security generate-key"),
	)
}

func newRoot(a *app) *cobra.Command {
	root := &cobra.Command{
		Use:   "cortex",
		Short: "Memory that many agents share, under WebAssembly policies",
		Long: `Cortex is a gRPC host for memory that many agents share. WebAssembly policies,
swapped while it runs, decide who may see what and what gets forgotten.

Exit status: 0 done, 1 failed, 2 usage, 3 denied.`,
		Example: `cortex serve
cortex --agent kai node create --kind fact --title "The deploy key rotates on Mondays"
cortex --agent kai node search deploy`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	a.addGlobalFlags(root)
	a.assemble(root, "")
	return root
}

// assemble hangs the registered commands below cmd, and gives all of them
// what they have in common.
func (a *app) assemble(cmd *cobra.Command, path string) {
	for _, build := range builders[path] {
		cmd.AddCommand(build(a))
	}
	for _, child := range cmd.Commands() {
		a.assemble(child, strings.TrimSpace(path+" "+child.Name()))
	}
	if cmd.Example != "" && !strings.HasPrefix(cmd.Example, " ") {
		cmd.Example = "  " + strings.ReplaceAll(cmd.Example, "\n", "\n  ")
	}
	if cmd.Args == nil {
		cmd.Args = namedArgs
	}
	run := cmd.RunE
	if run == nil {
		// Left as it is, cobra would answer a mistyped subcommand with help and status 0.
		run = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		a.started = true
		return run(cmd, args)
	}
}

// namedArgs checks arguments against the words of cmd.Use: "ID" is required,
// "[ID]" is optional, and "TEXT..." may repeat. The first flag ends the words.
func namedArgs(cmd *cobra.Command, args []string) error {
	most := 0
	for _, word := range strings.Fields(cmd.Use)[1:] {
		if strings.HasPrefix(strings.TrimPrefix(word, "["), "-") {
			break
		}
		if most++; most > len(args) && !strings.HasPrefix(word, "[") {
			return usagef("missing %s", strings.TrimSuffix(word, "..."))
		}
		if strings.Contains(word, "...") {
			return nil
		}
	}
	if len(args) <= most {
		return nil
	}
	if most > 0 || !cmd.HasSubCommands() {
		return usagef("unexpected argument %q", args[most])
	}
	cmd.SuggestionsMinimumDistance = 2
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return usagef("unknown command %q; did you mean %q?", args[0], near[0])
	}
	return usagef("unknown command %q", args[0])
}
