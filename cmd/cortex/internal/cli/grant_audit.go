package cli

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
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
			return printList(a, records, []string{"TIME", "GRANT", "ACTOR", "OPERATION", "DETAILS", "REASON"}, grantEventRow)
		},
	}
	cmd.Flags().BoolVar(&all, "all", false, "the history of every grant")
	timeFlag(cmd, &filter.Since, "since", "only from this time on")
	timeFlag(cmd, &filter.Until, "until", "only before this time")
	limitFlag(cmd, &limit)
	return cmd
}

func grantEventRow(record auditJSON) []string {
	var event struct {
		Details struct {
			*cortexv1.GrantTerms
			Once     bool
			Decision string `json:"decision_id"`
		}
	}
	_ = json.Unmarshal([]byte(record), &event) // details of another shape leave their cell empty
	details := strings.TrimSpace(strings.Join(termsCells(event.Details.GrantTerms, event.Details.Once), " "))
	if event.Details.Decision != "" {
		details = "decision " + shortID(event.Details.Decision)
	}
	r := record.parse()
	return []string{r.Time.Local().Format(time.DateTime), shortID(r.Target), render.Clip(r.actor(), 24), r.Operation, details, render.Clip(r.Reason, 60)}
}
