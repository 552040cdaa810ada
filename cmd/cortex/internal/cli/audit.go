package cli

import (
	"context"
	"iter"
	"slices"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", auditCommand)
	register("audit", auditListCommand, auditShowCommand, auditTailCommand, auditExportCommand, auditStatsCommand,
		auditAlertsCommand, auditRecordCommand, auditCheckpointCommand, auditVerifyCommand, auditPruneCommand)
}

func auditCommand(a *app) *cobra.Command {
	cmd := auditListCommand(a)
	cmd.Use, cmd.Short = "audit", "Query, verify and prune the audit log"
	cmd.Long = "With no command, list the newest records, as `cortex audit list` does."
	cmd.Example = "cortex audit\ncortex audit --denied --since 1h\ncortex audit verify"
	return cmd
}

func auditListCommand(a *app) *cobra.Command {
	limit, reverse := 100, false
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List records, newest first",
		Long:  "List the records that meet every filter, newest first.",
		Example: `cortex audit list --actor kai --since yesterday --until today
cortex audit list --node 5f0c2a9e41d7 --reverse
cortex audit list --policy block-unknown --policy-denied --last 20 --format json`,
	}
	filter := auditFilterFlags(cmd)
	lastFlag(cmd, &limit, "how many of the newest records to show; 0 means all")
	cmd.Flags().BoolVar(&reverse, "reverse", false, "show them oldest first")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		records, err := a.auditRecords(cmd.Context(), filter, limit, reverse)
		if err != nil {
			return err
		}
		return a.printAuditRecords(records)
	}
	return cmd
}

// auditRecords returns the JSON of the newest records, or with a limit of 0 of all.
func (a *app) auditRecords(ctx context.Context, filter *cortexv1.AuditFilter, limit int, oldestFirst bool) (iter.Seq2[auditJSON, error], error) {
	svc, err := stub(a, cortexv1.NewAuditServiceClient)
	if err != nil {
		return nil, err
	}
	if oldestFirst && limit == 0 {
		return exportedRecords(ctx, svc, filter)
	}
	newest := client.Pages(limit, func(size int32, token string) ([]auditJSON, string, error) {
		page, err := svc.ListAuditRecords(ctx, &cortexv1.ListAuditRecordsRequest{Filter: filter, PageSize: size, PageToken: token})
		records := make([]auditJSON, len(page.GetRecords()))
		for i, r := range page.GetRecords() {
			records[i] = auditJSON(r.GetJson())
		}
		return records, page.GetNextPageToken(), err
	})
	if !oldestFirst {
		return newest, nil
	}
	var records []auditJSON
	for record, err := range newest {
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	slices.Reverse(records)
	return each(records), nil
}

func exportedRecords(ctx context.Context, svc cortexv1.AuditServiceClient, filter *cortexv1.AuditFilter) (iter.Seq2[auditJSON, error], error) {
	stream, err := svc.ExportAuditRecords(ctx, &cortexv1.ExportAuditRecordsRequest{Filter: filter})
	return func(yield func(auditJSON, error) bool) {
		for batch, err := range client.Received(stream.Recv) {
			if err != nil {
				yield("", err)
			}
			for _, record := range batch.GetRecords() {
				if !yield(auditJSON(record), nil) {
					return
				}
			}
		}
	}, err
}

func (a *app) printAuditRecords(records iter.Seq2[auditJSON, error]) error {
	return printList(a, records, auditHeader, auditRow)
}
