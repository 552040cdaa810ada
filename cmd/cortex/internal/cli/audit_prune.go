package cli

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

func auditPruneCommand(a *app) *cobra.Command {
	req := new(cortexv1.PruneAuditLogRequest)
	cmd := &cobra.Command{
		Use:   "prune",
		Short: "Remove the records that are past their retention",
		Long: `Apply [audit.retention] now, as the sweep does by itself. Only a stream's oldest
records go, and a record says that they did, so the log still verifies.`,
		Example: "cortex audit prune --dry-run\ncortex audit prune --stream decisions --before 30d",
		RunE: func(cmd *cobra.Command, _ []string) error {
			svc, err := stub(a, cortexv1.NewAuditServiceClient)
			if err != nil {
				return err
			}
			res, err := svc.PruneAuditLog(cmd.Context(), req)
			if err != nil {
				return err
			}
			header := []string{"STREAM", "REMOVED", "OLDER THAN", "WAITING FOR SINK"}
			if req.GetDryRun() {
				header[1] = "WOULD REMOVE"
			}
			return printList(a, each(res.GetStreams()), header, func(p *cortexv1.AuditStreamPruned) []string {
				return []string{p.GetStream(), decimal(p.GetRemoved()), cmp.Or(when(p.GetBefore()), "kept for ever"), p.GetWaitingForSink()}
			})
		},
	}
	cmd.Flags().StringSliceVar(&req.Streams, "stream", nil, "only this stream (repeatable)")
	timeFlag(cmd, &req.Before, "before", "for the operator: remove what is older than this, whatever the retention")
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "count, and remove nothing")
	return cmd
}
