package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/internal/cases"
)

func init() { register("plugin", pluginTestCommand, pluginBenchCommand) }

func pluginTestCommand(a *app) *cobra.Command {
	var flags trialFlags
	var conformance bool
	cmd := &cobra.Command{
		Use:   "test FILE_OR_STOCK_NAME [CASES]",
		Short: "Run a policy's cases in the sandbox, with no host",
		Long: `Asks the policy each input in CASES and compares its answer with the expected
one. What the policy logs goes to stderr. Exits 1 if any case fails.`,
		Example: `cortex plugin test policy.wasm cases.yaml
cortex plugin test roles cases.yaml --plugin-config roles.yaml
cortex plugin test policy.wasm --conformance`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 && !conformance {
				return usagef("missing CASES; only --conformance can do without")
			}
			module, err := a.openModule(args[0])
			if err != nil {
				return err
			}
			defer module.runtime.Close()
			spec, suite, err := flags.read(cmd.Context(), module, args[1:])
			if err != nil {
				return err
			}
			var results, more []cases.Result
			if suite != nil {
				results, err = suite.Run(cmd.Context(), module.runtime, spec)
			}
			if conformance && err == nil {
				more, err = cases.Conformance(cmd.Context(), module.runtime, spec, suite)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return a.printCases(append(results, more...))
		},
	}
	flags.add(cmd)
	cmd.Flags().BoolVar(&conformance, "conformance", false, "also check what the host relies on in any policy for the slot")
	return cmd
}

func (a *app) printCases(results []cases.Result) error {
	failed := 0
	for _, r := range results {
		if !r.Passed {
			failed++
		}
		if !a.wantsJSON() {
			if err := a.printCase(r); err != nil {
				return err
			}
		}
	}
	if err := a.printResult(results, "%d passed, %d failed", len(results)-failed, failed); err != nil || failed == 0 {
		return err
	}
	return exitFailed
}

func (a *app) printCase(r cases.Result) error {
	switch name := render.Line(r.Name); {
	case r.Passed:
		a.printf("ok    %s", name)
		return nil
	case r.Line > 0:
		a.printf("FAIL  %s (line %d)", name, r.Line)
	default:
		a.printf("FAIL  %s", name)
	}
	table := render.NewTable(a.stdout)
	for _, miss := range r.Misses {
		table.Row("    ", miss.Field, "expected "+miss.Expected, "actual "+miss.Actual)
	}
	return table.Flush()
}

func pluginBenchCommand(a *app) *cobra.Command {
	var flags trialFlags
	duration := time.Second
	cmd := &cobra.Command{
		Use:   "bench FILE_OR_STOCK_NAME [CASES]",
		Short: "Measure a policy's time, fuel and memory per call",
		Long: `Asks one instance, in turn, the inputs of the cases that have no config of their
own; without any, it asks some usual ones. The time covers encoding, the metered
call and decoding. Fuel does not depend on the machine.`,
		Example: "cortex plugin bench policy.wasm cases.yaml\ncortex plugin bench matrix --duration 5s",
		RunE: func(cmd *cobra.Command, args []string) error {
			module, err := a.openModule(args[0])
			if err != nil {
				return err
			}
			defer module.runtime.Close()
			spec, suite, err := flags.read(cmd.Context(), module, args[1:])
			if err != nil {
				return err
			}
			spec.Limits.Instances = 1
			plugin, err := module.runtime.Load(cmd.Context(), spec)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			defer plugin.Close()
			cost, err := cases.Bench(cmd.Context(), plugin, suite, duration)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			limits := plugin.Info().Limits
			return a.printFields(cost,
				"policy", fmt.Sprintf("%s (%s)", plugin.Policy(), plugin.Slot()),
				"calls", fmt.Sprintf("%d, over %s", cost.Calls, counted(uint64(cost.Inputs), "input")),
				"time", fmt.Sprintf("%v per call", time.Duration(cost.Nanoseconds)),
				"fuel", fmt.Sprintf("%.0f per call; the limit is %d", cost.Fuel, limits.Fuel),
				"memory", fmt.Sprintf("%s, growing by %.1f B per call; the limit is %s", moduleBytes(cost.Memory), cost.Growth, moduleBytes(limits.MemoryBytes)),
			)
		},
	}
	flags.add(cmd)
	durationFlag(cmd, &duration, "duration", "how long to measure")
	return cmd
}
