package cli

import (
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("token", "Manage the bearer tokens of agents", "cortex token create --agent kai"))
	register("token", tokenCreateCommand, tokenListCommand, tokenRevokeCommand)
}

// lifeFlag adds a duration flag, and returns a function that gives its value,
// or nil if it was left out. The host refuses a 0, so that it never means
// "for ever" by accident.
func lifeFlag(cmd *cobra.Command, name, usage string) func() *durationpb.Duration {
	var life time.Duration
	durationFlag(cmd, &life, name, usage)
	return func() *durationpb.Duration {
		if !cmd.Flags().Changed(name) {
			return nil
		}
		return durationpb.New(life)
	}
}

func tokenCreateCommand(a *app) *cobra.Command {
	req := &cortexv1.CreateTokenRequest{}
	cmd := &cobra.Command{
		Use:   "create --agent AGENT",
		Short: "Make a token for an agent, and print it this once",
		Example: `cortex token create --agent kai --expires 90d
cortex token create --agent gateway --decide`,
	}
	var agents []string
	cmd.Flags().StringArrayVar(&agents, "agent", nil, "the `id` of the agent that the token is for")
	cmd.Flags().BoolVar(&req.Decide, "decide", false, "let it ask for decisions about other subjects")
	life := lifeFlag(cmd, "expires", "how long it lasts (default for ever)")
	required(cmd, "agent")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// This flag hides the global one, yet `cortex --agent A token create
		// --agent B` must not run as the operator.
		if req.Agent = agents[len(agents)-1]; len(agents) > 1 {
			_ = a.agent.Set(agents[0]) // never fails
		}
		tokens, err := stub(a, cortexv1.NewTokenServiceClient)
		if err != nil {
			return err
		}
		req.ExpiresIn = life()
		made, err := tokens.CreateToken(cmd.Context(), req)
		if err != nil {
			return err
		}
		t := made.GetToken()
		result := map[string]any{"id": t.GetId(), "agent": t.GetAgent(), "decide": t.GetDecide(), "token": made.GetSecret()}
		if t.GetExpiresAt() != nil {
			result["expires_at"] = t.GetExpiresAt().AsTime()
		}
		return a.printCreated(result, made.GetSecret(), "Created token %s for %q. Keep it now: it cannot be shown again.", t.GetId(), t.GetAgent())
	}
	return cmd
}

func tokenListCommand(a *app) *cobra.Command {
	req, limit := &cortexv1.ListTokensRequest{}, 0
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List tokens, without their secrets",
		Example: "cortex token list --all",
		RunE: func(cmd *cobra.Command, _ []string) error {
			tokens, err := stub(a, cortexv1.NewTokenServiceClient)
			if err != nil {
				return err
			}
			items := client.Pages(limit, func(size int32, token string) ([]*cortexv1.Token, string, error) {
				req.PageSize, req.PageToken = size, token
				page, err := tokens.ListTokens(cmd.Context(), req)
				return page.GetTokens(), page.GetNextPageToken(), err
			})
			return printList(a, items, []string{"ID", "AGENT", "DECIDE", "STATE", "CREATED", "EXPIRES"}, func(t *cortexv1.Token) []string {
				return []string{shortID(t.GetId()), t.GetAgent(), strconv.FormatBool(t.GetDecide()), t.GetState(), when(t.GetCreatedAt()), when(t.GetExpiresAt())}
			})
		},
	}
	cmd.Flags().StringVar(&req.Agent, "subject", "", "only the tokens of the agent with this `id`")
	cmd.Flags().BoolVar(&req.All, "all", false, "expired and revoked tokens too")
	limitFlag(cmd, &limit)
	return cmd
}

func tokenRevokeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "revoke ID",
		Short:   "Revoke a token at once",
		Example: `cortex token revoke 9f3c51d07a2e --reason "leaked in a build log"`,
		RunE: func(cmd *cobra.Command, args []string) error {
			tokens, err := stub(a, cortexv1.NewTokenServiceClient)
			if err != nil {
				return err
			}
			t, err := tokens.RevokeToken(cmd.Context(), &cortexv1.RevokeTokenRequest{Id: args[0]})
			if err != nil {
				return err
			}
			return a.printResult(t, "Revoked token %s of %q.", t.GetId(), t.GetAgent())
		},
	}
}
