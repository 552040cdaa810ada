package cli

import (
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("role", "Give roles to subjects, and disable subjects", "cortex role assign kai reader\ncortex role list"))
	register("role", roleAssignCommand, roleRevokeCommand, roleListCommand,
		roleSwitchCommand("disable", "Refuse every request by or about a subject", true),
		roleSwitchCommand("enable", "Let a disabled subject back in", false))
}

func roleAssignCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "assign SUBJECT ROLE",
		Short:   "Give a subject a role, from its next request on",
		Example: `cortex role assign kai writer --expires 7d --reason "migration week"`,
	}
	life := lifeFlag(cmd, "expires", "how long it lasts (default for ever)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		roles, err := stub(a, cortexv1.NewRoleServiceClient)
		if err != nil {
			return err
		}
		r, err := roles.AssignRole(cmd.Context(), &cortexv1.AssignRoleRequest{Subject: args[0], Role: args[1], ExpiresIn: life()})
		if err != nil {
			return err
		}
		if r.GetDisabled() {
			a.notef("%q is disabled, so the role counts only after `cortex role enable`.", r.GetSubject())
		}
		return a.printResult(r, "Assigned %q to %q%s.", r.GetRole(), r.GetSubject(), untilText(r.GetExpiresAt()))
	}
	return cmd
}

func untilText(expiry *timestamppb.Timestamp) string {
	if expiry == nil {
		return ""
	}
	return " until " + when(expiry)
}

func roleRevokeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "revoke SUBJECT ROLE",
		Short:   "Take back an assigned role",
		Example: "cortex role revoke kai writer",
		RunE: func(cmd *cobra.Command, args []string) error {
			roles, err := stub(a, cortexv1.NewRoleServiceClient)
			if err != nil {
				return err
			}
			done, err := roles.RevokeRole(cmd.Context(), &cortexv1.RevokeRoleRequest{Subject: args[0], Role: args[1]})
			if err != nil {
				return err
			}
			if done.GetStillInFile() {
				a.notef("%q still has %q from the roles file: remove it there too.", args[0], args[1])
			}
			return a.printResult(done, "Revoked %q from %q.", args[1], args[0])
		},
	}
}

func roleListCommand(a *app) *cobra.Command {
	req, limit := &cortexv1.ListRolesRequest{}, 0
	cmd := &cobra.Command{
		Use:     "list [SUBJECT]",
		Short:   "List who has which role, assigned or from the roles file",
		Example: "cortex role list\ncortex role list --role admin",
		RunE: func(cmd *cobra.Command, args []string) error {
			roles, err := stub(a, cortexv1.NewRoleServiceClient)
			if err != nil {
				return err
			}
			if len(args) > 0 {
				req.Subject = args[0]
			}
			items := client.Pages(limit, func(size int32, token string) ([]*cortexv1.RoleAssignment, string, error) {
				req.PageSize, req.PageToken = size, token
				page, err := roles.ListRoles(cmd.Context(), req)
				return page.GetAssignments(), page.GetNextPageToken(), err
			})
			return printList(a, items, []string{"SUBJECT", "ROLE", "SOURCE", "EXPIRES", "STATE"}, func(r *cortexv1.RoleAssignment) []string {
				state := "active"
				if r.GetDisabled() {
					state = "disabled"
				}
				return []string{r.GetSubject(), r.GetRole(), r.GetSource(), when(r.GetExpiresAt()), state}
			})
		},
	}
	cmd.Flags().StringVar(&req.Role, "role", "", "only the holders of this `role`")
	limitFlag(cmd, &limit)
	return cmd
}

func roleSwitchCommand(verb, short string, disabled bool) builder {
	return func(a *app) *cobra.Command {
		return &cobra.Command{
			Use:     verb + " SUBJECT",
			Short:   short,
			Example: "cortex role " + verb + " kai",
			RunE: func(cmd *cobra.Command, args []string) error {
				roles, err := stub(a, cortexv1.NewRoleServiceClient)
				if err != nil {
					return err
				}
				req := &cortexv1.SetSubjectDisabledRequest{Subject: args[0], Disabled: disabled}
				if _, err := roles.SetSubjectDisabled(cmd.Context(), req); err != nil {
					return err
				}
				return a.printResult(req, "%q is now %sd.", args[0], verb)
			},
		}
	}
}
