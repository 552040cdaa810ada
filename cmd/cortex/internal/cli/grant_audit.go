package cli

import (
	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

func init() { register("grant", grantAuditCommand) }

func grantAuditCommand(a *app) *cobra.Command {
	filter, all, limit := &cortexv1.AuditFilter{Streams: []string{"grants"}}, false, 0
	cmd := &cobra.Command{
		Use:     "audit [ID]",
		Short:   "Show when one grant, or each, was created, used and ended",
		Example: "cortex grant audit 5be0c4a1d933\ncortex grant audit --all --since 7d",
		RunE: func(cmd *cobra.Command, args []string) error {
			if all == (len(args) > 0) {
				return usagef("give either a grant's ID or --all")
			}
			if !all {
				grants, err := stub(a, cortexv1.NewGrantServiceClient)
				if err != nil {
					return err
				}
				g, err := grants.GetGrant(cmd.Context(), &cortexv1.GetGrantRequest{Id: args[0]})
				if err != nil {
					return err
				}
				filter.Target = g.GetId()
			}
			records, err := a.auditRecords(cmd.Context(), filter, limit, true)
			if err != nil {
				return err
			}
			return a.printAuditRecords(records)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "the history of every grant")
	timeFlag(cmd, &filter.Since, "since", "only from this time on")
	timeFlag(cmd, &filter.Until, "until", "only before this time")
	limitFlag(cmd, &limit)
	return cmd
}
