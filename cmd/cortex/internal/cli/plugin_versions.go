package cli

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("plugin", pluginListCommand, pluginHistoryCommand, pluginRollbackCommand, pluginPromoteCommand)
}

var versionColumns = []string{"VERSION", "POLICY", "HASH", "SOURCE", "SIGNER", "BY", "WHEN", "WHY"}

func versionCells(v *cortexv1.PluginVersion) []string {
	start := func(text string) string { return text[:min(len(text), 12)] }
	signer := start(strings.TrimPrefix(v.GetSigner(), "ed25519:"))
	return []string{v.GetVersion(), v.GetPolicy(), start(v.GetHash()), v.GetSource(), signer, v.GetLoadedBy(), when(v.GetLoadedAt()), v.GetReason()}
}

func pluginListCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Short:   "Show each slot's active version, and how its shadow does",
		Example: "cortex plugin list",
		RunE: func(cmd *cobra.Command, _ []string) error {
			svc, err := stub(a, cortexv1.NewPluginServiceClient)
			if err != nil {
				return err
			}
			list, err := svc.ListPlugins(cmd.Context(), &cortexv1.ListPluginsRequest{})
			if err != nil {
				return err
			}
			err = printList(a, each(list.GetPlugins()), append([]string{"SLOT", "STATE"}, versionColumns...), func(v *cortexv1.PluginVersion) []string {
				return append([]string{v.GetSlot(), v.GetState()}, versionCells(v)...)
			})
			for _, v := range list.GetPlugins() {
				if v.GetProblem() != "" {
					a.notef("warning: the %s slot's %s version is not running: %s", v.GetSlot(), v.GetState(), render.Line(v.GetProblem()))
				}
				if v.GetShadow() != nil && !a.wantsJSON() && err == nil {
					err = a.printShadow(v.GetSlot(), v.GetShadow())
				}
			}
			return err
		},
	}
}

func (a *app) printShadow(slot string, r *cortexv1.ShadowReport) error {
	a.printf("\n%s shadow: %d compared, %d disagreed, %d failed, %d skipped", slot, r.GetCompared(), r.GetDisagreed(), r.GetFailed(), r.GetSkipped())
	if len(r.GetSamples()) == 0 {
		return nil
	}
	return printList(a, each(r.GetSamples()), []string{"WHEN", "SUBJECT", "ACTION", "RESOURCE", "ACTIVE", "SHADOW"}, func(s *cortexv1.ShadowSample) []string {
		return []string{when(s.GetTime()), s.GetSubject(), s.GetAction(), s.GetResource(), s.GetActive(), s.GetShadow()}
	})
}

func pluginHistoryCommand(a *app) *cobra.Command {
	limit := 100
	cmd := &cobra.Command{
		Use:       "history SLOT",
		Short:     "Show what was loaded into a slot, newest first",
		Example:   "cortex plugin history rbac",
		ValidArgs: swapSlots,
		RunE: withSlot(a, func(cmd *cobra.Command, svc cortexv1.PluginServiceClient, slot string) error {
			entries := client.Pages(limit, func(size int32, token string) ([]*cortexv1.PluginVersion, string, error) {
				page, err := svc.ListPluginHistory(cmd.Context(), &cortexv1.ListPluginHistoryRequest{Slot: slot, PageSize: size, PageToken: token})
				return page.GetPlugins(), page.GetNextPageToken(), err
			})
			return printList(a, entries, append([]string{"ACTION", "STATE"}, versionColumns...), func(v *cortexv1.PluginVersion) []string {
				return append([]string{v.GetAction(), v.GetState()}, versionCells(v)...)
			})
		}),
	}
	limitFlag(cmd, &limit)
	return cmd
}

func pluginRollbackCommand(a *app) *cobra.Command {
	var to string
	var shadow bool
	cmd := &cobra.Command{
		Use:   "rollback SLOT",
		Short: "Go back to an earlier version, with no file",
		Long: `Undoes the slot's last change. Run again, it goes a step further back, so it
never returns to the version that it has just removed; --to can.`,
		Example:   "cortex plugin rollback rbac --reason \"locks out the indexer\"\ncortex plugin rollback rbac --to 5f1c09\ncortex plugin rollback rbac --shadow",
		ValidArgs: swapSlots,
		RunE: withSlot(a, func(cmd *cobra.Command, svc cortexv1.PluginServiceClient, slot string) error {
			switch named := cmd.Flags().Changed("to"); {
			case named && to == "":
				return usagef("--to needs a version from `cortex plugin history %s`", slot)
			case named && shadow:
				return usagef("--shadow stops the shadow, and takes no --to")
			case shadow:
				v, err := svc.DiscardShadow(cmd.Context(), &cortexv1.DiscardShadowRequest{Slot: slot})
				if err != nil {
					return err
				}
				return a.printResult(v, "%s no longer has the shadow %s", slot, describeVersion(v))
			}
			v, err := svc.RollbackPlugin(cmd.Context(), &cortexv1.RollbackPluginRequest{Slot: slot, Version: to})
			if err != nil {
				return err
			}
			return a.printResult(v, "%s is back on %s", slot, describeVersion(v))
		}),
	}
	cmd.Flags().StringVar(&to, "to", "", "the `version` to go to, or a unique prefix of it")
	cmd.Flags().BoolVar(&shadow, "shadow", false, "stop the slot's shadow, and leave the active version")
	return cmd
}

func pluginPromoteCommand(a *app) *cobra.Command {
	var version string
	cmd := &cobra.Command{
		Use:       "promote SLOT",
		Short:     "Make a slot's shadow the active version",
		Example:   "cortex plugin promote rbac",
		ValidArgs: swapSlots,
		RunE: withSlot(a, func(cmd *cobra.Command, svc cortexv1.PluginServiceClient, slot string) error {
			v, err := svc.PromotePlugin(cmd.Context(), &cortexv1.PromotePluginRequest{Slot: slot, Version: version})
			if err != nil {
				return err
			}
			return a.printResult(v, "%s now runs %s", slot, describeVersion(v))
		}),
	}
	cmd.Flags().StringVar(&version, "version", "", "fail unless the shadow is this `version`")
	return cmd
}

// withSlot runs a command whose one argument is a slot.
func withSlot(a *app, run func(*cobra.Command, cortexv1.PluginServiceClient, string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		slot, err := swapSlot(args[0])
		if err != nil {
			return err
		}
		svc, err := stub(a, cortexv1.NewPluginServiceClient)
		if err != nil {
			return err
		}
		return run(cmd, svc, slot)
	}
}
