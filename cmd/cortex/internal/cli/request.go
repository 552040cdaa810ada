package cli

import (
	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("request", "Ask for access, and answer those who ask", "cortex request list\ncortex request approve 7d41e09b6c25 --for 1h"))
	register("request", requestCreateCommand, requestListCommand, requestApproveCommand, requestDenyCommand)
}

func requestCreateCommand(a *app) *cobra.Command {
	terms := &cortexv1.GrantTerms{}
	cmd := &cobra.Command{
		Use:     "create --action ACTION --resource TYPE[/ID]",
		Short:   "Ask the operator for a grant; unanswered, it lapses in 24 hours",
		Example: `cortex --agent kai request create --action read --resource reports --reason "quarterly summary"`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			requests, err := stub(a, cortexv1.NewRequestServiceClient)
			if err != nil {
				return err
			}
			r, err := requests.CreateAccessRequest(cmd.Context(), &cortexv1.CreateAccessRequestRequest{Terms: terms})
			if err != nil {
				return err
			}
			return a.printCreated(r, r.GetId(), "The request is pending%s.", untilText(r.GetExpiresAt()))
		},
	}
	cmd.Flags().StringVar(&terms.Subject, "subject", "", "file it for the subject with this `id` (operator only)")
	termsFlags(cmd, terms)
	return cmd
}

func requestListCommand(a *app) *cobra.Command {
	req, limit := &cortexv1.ListAccessRequestsRequest{}, 0
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List pending requests; an agent sees only its own",
		Example: "cortex request list\ncortex --agent kai request list --all",
		RunE: func(cmd *cobra.Command, _ []string) error {
			requests, err := stub(a, cortexv1.NewRequestServiceClient)
			if err != nil {
				return err
			}
			items := client.Pages(limit, func(size int32, token string) ([]*cortexv1.AccessRequest, string, error) {
				req.PageSize, req.PageToken = size, token
				page, err := requests.ListAccessRequests(cmd.Context(), req)
				return page.GetRequests(), page.GetNextPageToken(), err
			})
			header := []string{"ID", "SUBJECT", "ACTIONS", "RESOURCES", "ONLY", "STATE", "FILED", "REASON", "ANSWER"}
			return printList(a, items, header, func(r *cortexv1.AccessRequest) []string {
				row := append([]string{shortID(r.GetId())}, termsCells(r.GetTerms(), false)...)
				return append(row, r.GetState(), when(r.GetCreatedAt()), render.Clip(r.GetReason(), 60), render.Clip(r.GetAnswerReason(), 60))
			})
		},
	}
	cmd.Flags().StringVar(&req.Subject, "subject", "", "only the requests of the subject with this `id`")
	cmd.Flags().BoolVar(&req.All, "all", false, "answered and expired requests too")
	limitFlag(cmd, &limit)
	return cmd
}

func requestApproveCommand(a *app) *cobra.Command {
	req := &cortexv1.ApproveAccessRequestRequest{}
	cmd := &cobra.Command{
		Use:     "approve ID --once|--for DURATION|--forever",
		Short:   "Turn a request into a grant: once, for a time or for good",
		Example: "cortex request approve 7d41e09b6c25 --once\ncortex request approve 7d41e09b6c25 --for 8h",
	}
	cmd.Flags().BoolVar(&req.Once, "once", false, "for one use")
	cmd.Flags().BoolVar(&req.Forever, "forever", false, "until the grant is revoked")
	life := lifeFlag(cmd, "for", "for this long")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		req.Id, req.ExpiresIn = args[0], life()
		if limited := req.GetOnce() || req.GetExpiresIn() != nil; limited == req.GetForever() {
			return usagef("say for how long: --once, --for DURATION (or both), or else --forever")
		}
		requests, err := stub(a, cortexv1.NewRequestServiceClient)
		if err != nil {
			return err
		}
		r, err := requests.ApproveAccessRequest(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.printResult(r, "Approved the request of %q as grant %s.", r.GetTerms().GetSubject(), r.GetGrantId())
	}
	return cmd
}

func requestDenyCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "deny ID",
		Short:   "Refuse a request; the agent sees the --reason",
		Example: `cortex request deny 7d41e09b6c25 --reason "use the published summary"`,
		RunE: func(cmd *cobra.Command, args []string) error {
			requests, err := stub(a, cortexv1.NewRequestServiceClient)
			if err != nil {
				return err
			}
			r, err := requests.DenyAccessRequest(cmd.Context(), &cortexv1.DenyAccessRequestRequest{Id: args[0]})
			if err != nil {
				return err
			}
			return a.printResult(r, "Denied the request of %q.", r.GetTerms().GetSubject())
		},
	}
}
