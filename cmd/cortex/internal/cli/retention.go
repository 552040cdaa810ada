package cli

import (
	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("retention", "Apply the rules for forgetting", "cortex retention sweep --dry-run"))
	register("retention", retentionSweepCommand)
}

func retentionSweepCommand(a *app) *cobra.Command {
	var dryRun bool
	cmd := &cobra.Command{
		Use:     "sweep",
		Short:   "Expire, evict and remove nodes now, as the background sweep does",
		Example: "cortex retention sweep --dry-run\ncortex retention sweep",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			swept, err := cortexv1.NewHostServiceClient(c.Conn()).Sweep(cmd.Context(), &cortexv1.SweepRequest{DryRun: dryRun})
			if err != nil {
				return err
			}
			return a.printSweep(swept)
		}),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would go, and change nothing")
	return cmd
}

func (a *app) printSweep(s *cortexv1.SweepResponse) error {
	if len(s.GetNodes()) > 0 && !a.wantsJSON() {
		err := printList(a, each(s.GetNodes()), []string{"ID", "KIND", "NAMESPACE", "FATE"}, func(n *cortexv1.SweptNode) []string {
			return []string{shortID(n.GetId()), n.GetKind(), n.GetNamespace(), n.GetFate()}
		})
		if err != nil {
			return err
		}
		a.printf("")
	}
	err := a.printFields(s,
		"Expired", decimal(s.GetExpired()), "Evicted", decimal(s.GetEvicted()), "Removed for good", decimal(s.GetHardDeleted()),
		"Spared", decimal(s.GetSpared()), "Edges decayed", decimal(s.GetEdgesDecayed()), "Edges pruned", decimal(s.GetEdgesPruned()))
	if s.GetDryRun() {
		if listed := uint64(len(s.GetNodes())); listed < s.GetExpired()+s.GetEvicted()+s.GetHardDeleted() {
			a.notef("Only the first %d nodes are listed.", listed)
		}
		a.notef("This was a dry run: nothing has changed.")
	}
	return err
}
