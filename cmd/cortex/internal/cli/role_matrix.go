package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

func init() { register("role", roleMatrixCommand) }

func roleMatrixCommand(a *app) *cobra.Command {
	req := &cortexv1.GetRoleMatrixRequest{}
	cmd := &cobra.Command{
		Use:   "matrix",
		Short: "Ask the live rbac policy what each role may do",
		Long: `Ask the live rbac policy what the holder of one role alone may do, before grants.
Without flags, the names come from the policy's config and the assigned roles.`,
		Example: "cortex role matrix\ncortex role matrix --resource pattern_lifecycle --action validate,reject --state PROPOSED",
		RunE: func(cmd *cobra.Command, _ []string) error {
			roles, err := stub(a, cortexv1.NewRoleServiceClient)
			if err != nil {
				return err
			}
			m, err := roles.GetRoleMatrix(cmd.Context(), req)
			if err != nil {
				return err
			}
			if m.GetTruncated() {
				a.notef("There are more roles or collections: name them with --role and --resource.")
			}
			rows := slices.Collect(slices.Chunk(m.GetCells(), max(1, len(m.GetResources()))))
			if a.wantsJSON() {
				return printArray(a, each(m.GetCells()))
			}
			return printList(a, each(rows), append([]string{"ROLE"}, m.GetResources()...), matrixRow)
		},
	}
	cmd.Flags().StringSliceVar(&req.Roles, "role", nil, "ask about this `role` (repeatable)")
	cmd.Flags().StringSliceVar(&req.Resources, "resource", nil, "ask about this collection or other `type` (repeatable)")
	cmd.Flags().StringSliceVar(&req.Actions, "action", nil, "ask about this `action` (repeatable)")
	cmd.Flags().StringVar(&req.State, "state", "", "the resources' lifecycle `state`")
	return cmd
}

func matrixRow(cells []*cortexv1.RoleMatrixCell) []string {
	row := []string{cells[0].GetRole()}
	for _, cell := range cells {
		actions := slices.Clone(cell.GetAll())
		for _, action := range cell.GetOwn() {
			actions = append(actions, action+":own")
		}
		for _, action := range cell.GetOthers() {
			actions = append(actions, action+":others")
		}
		row = append(row, strings.Join(actions, ","))
	}
	return row
}
