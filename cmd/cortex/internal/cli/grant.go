package cli

import (
	"context"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("grant", "Allow what the rbac policy has no rule for", "cortex grant create --subject kai --action read --resource reports --expires 24h"))
	register("grant", grantCreateCommand, grantListCommand, grantRevokeCommand)
}

// termsFlags adds the flags that grants and requests share.
func termsFlags(cmd *cobra.Command, t *cortexv1.GrantTerms) {
	flags := cmd.Flags()
	flags.StringSliceVar(&t.Actions, "action", nil, "the `action` to allow (repeatable, or joined by commas)")
	flags.StringArrayVar(&t.Resources, "resource", nil, "on what: `TYPE[/ID]`, where a node's type is its collection (repeatable)")
	flags.StringVar(&t.Channel, "channel", "", "only when the request's context has this `channel`")
	flags.StringVar(&t.Session, "session", "", "only when the request's context has this `session`")
	required(cmd, "action", "resource")
}

// termsCells returns who, the actions, the resources and the conditions.
func termsCells(t *cortexv1.GrantTerms, once bool) []string {
	var who, only []string
	add := func(to *[]string, label, value string) {
		if value != "" {
			*to = append(*to, label+value)
		}
	}
	add(&who, "", t.GetSubject())
	add(&who, "relationship=", t.GetRelationship())
	add(&who, "tags=", strings.Join(t.GetTags(), ","))
	add(&only, "channel=", t.GetChannel())
	add(&only, "session=", t.GetSession())
	if once {
		only = append(only, "once")
	}
	return []string{strings.Join(who, " "), strings.Join(t.GetActions(), ","), strings.Join(t.GetResources(), ","), strings.Join(only, " ")}
}

func grantCreateCommand(a *app) *cobra.Command {
	req := &cortexv1.CreateGrantRequest{Terms: &cortexv1.GrantTerms{}}
	cmd := &cobra.Command{
		Use:   "create --subject ID --action ACTION --resource TYPE[/ID]",
		Short: "Give a subject actions on resources",
		Long: `Give a subject actions on resources. An action, a type or an id may end in *.

A grant lifts a no-rule answer of the rbac policy. It never lifts an explicit
deny, a plugin failure or a namespace boundary.`,
		Example: `cortex grant create --subject kai --action read,search --resource reports --expires 24h
cortex grant create --relationship partner --action use --resource 'tool/calendar_*' --channel sms`,
	}
	flags := cmd.Flags()
	flags.StringVar(&req.Terms.Subject, "subject", "", "to the subject with this `id`")
	flags.StringVar(&req.Terms.Relationship, "relationship", "", "to subjects with this `relationship`")
	flags.StringSliceVar(&req.Terms.Tags, "tag", nil, "to subjects with this `tag` (repeatable: they need all)")
	flags.BoolVar(&req.Once, "once", false, "the first use spends it")
	termsFlags(cmd, req.Terms)
	cmd.MarkFlagsOneRequired("subject", "relationship", "tag")
	life := lifeFlag(cmd, "expires", "how long it lasts (default until revoked)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// An unset shell variable must not widen the grant.
		for _, name := range []string{"subject", "relationship", "tag", "channel", "session"} {
			if f := flags.Lookup(name); f.Changed && strings.Trim(f.Value.String(), "[]") == "" {
				return usagef("--%s is empty: give it a value, or leave it out", name)
			}
		}
		grants, err := stub(a, cortexv1.NewGrantServiceClient)
		if err != nil {
			return err
		}
		req.ExpiresIn = life()
		for i, resource := range req.GetTerms().GetResources() {
			req.Terms.Resources[i] = a.wholeNodeID(cmd.Context(), resource)
		}
		g, err := grants.CreateGrant(cmd.Context(), req)
		if err != nil {
			return err
		}
		return a.printCreated(g, g.GetId(), "Created the grant%s.", untilText(g.GetExpiresAt()))
	}
	return cmd
}

// wholeNodeID completes COLLECTION/ID where ID is a node's as tables show it.
// Anything else may be some other service's resource, and stays as it is.
func (a *app) wholeNodeID(ctx context.Context, resource string) string {
	collection, id, _ := strings.Cut(resource, "/")
	if len(id) < 8 || len(id) >= 36 || strings.Trim(id, "0123456789abcdef-") != "" {
		return resource
	}
	graph, err := stub(a, cortexv1.NewGraphServiceClient)
	if err != nil {
		return resource
	}
	node, err := graph.GetNode(ctx, &cortexv1.GetNodeRequest{Id: id, IncludeDeleted: true})
	if err != nil || node.GetCollection() != collection {
		return resource
	}
	a.notef("Taking %s for the node %s.", id, node.GetId())
	return collection + "/" + node.GetId()
}

func grantListCommand(a *app) *cobra.Command {
	req, limit := &cortexv1.ListGrantsRequest{}, 0
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List grants, with how often and when each was last used",
		Example: "cortex grant list --subject kai --all",
		RunE: func(cmd *cobra.Command, _ []string) error {
			grants, err := stub(a, cortexv1.NewGrantServiceClient)
			if err != nil {
				return err
			}
			items := client.Pages(limit, func(size int32, token string) ([]*cortexv1.Grant, string, error) {
				req.PageSize, req.PageToken = size, token
				page, err := grants.ListGrants(cmd.Context(), req)
				return page.GetGrants(), page.GetNextPageToken(), err
			})
			header := []string{"ID", "SUBJECT", "ACTIONS", "RESOURCES", "ONLY", "STATE", "EXPIRES", "USED", "LAST USED"}
			return printList(a, items, header, func(g *cortexv1.Grant) []string {
				row := append([]string{shortID(g.GetId())}, termsCells(g.GetTerms(), g.GetOnce())...)
				return append(row, g.GetState(), when(g.GetExpiresAt()), strconv.FormatUint(g.GetTimesUsed(), 10), when(g.GetLastUsedAt()))
			})
		},
	}
	cmd.Flags().StringVar(&req.Subject, "subject", "", "only grants to the subject with this `id`")
	cmd.Flags().BoolVar(&req.All, "all", false, "spent, expired and revoked grants too")
	limitFlag(cmd, &limit)
	return cmd
}

func grantRevokeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "revoke ID",
		Short:   "End a grant at once",
		Example: `cortex grant revoke 5be0c4a1d933 --reason "the report is done"`,
		RunE: func(cmd *cobra.Command, args []string) error {
			grants, err := stub(a, cortexv1.NewGrantServiceClient)
			if err != nil {
				return err
			}
			g, err := grants.RevokeGrant(cmd.Context(), &cortexv1.RevokeGrantRequest{Id: args[0]})
			if err != nil {
				return err
			}
			return a.printResult(g, "Revoked grant %s.", g.GetId())
		},
	}
}
