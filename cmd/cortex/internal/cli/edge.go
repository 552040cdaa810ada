package cli

import (
	"iter"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("edge", "Relate nodes to each other", "cortex edge create 5f0c2a9e41d7 b83e107c92aa --relation supports"))
	register("edge", edgeCreateCommand, edgeListCommand, edgeDeleteCommand)
}

func edgeCreateCommand(a *app) *cobra.Command {
	edge := &cortexv1.Edge{}
	var weight float64
	cmd := &cobra.Command{
		Use:     "create FROM TO --relation R",
		Short:   "Store an edge and print its id",
		Long:    "Store an edge and print its id. It needs write on FROM and read on TO.",
		Example: "cortex edge create 5f0c2a9e41d7 b83e107c92aa --relation supports --weight 0.7",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			edge.From, edge.To = args[0], args[1]
			if cmd.Flags().Changed("weight") {
				edge.Weight = &weight
			}
			stored, err := c.CreateEdge(cmd.Context(), edge)
			if err != nil {
				return err
			}
			return a.printResult(stored, "%s", stored.GetId())
		}),
	}
	cmd.Flags().StringVar(&edge.Relation, "relation", "", "any `word`, such as supports or depends_on")
	cmd.Flags().Float64Var(&weight, "weight", 1, "a `number` from 0 to 1")
	required(cmd, "relation")
	return cmd
}

func edgeListCommand(a *app) *cobra.Command {
	query := &cortexv1.ListEdgesRequest{}
	limit := defaultLimit
	cmd := &cobra.Command{
		Use:     "list NODE",
		Short:   "List a node's edges",
		Example: "cortex edge list 5f0c2a9e41d7 --direction out",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			query.NodeId = args[0]
			header := []string{"ID", "FROM", "RELATION", "TO", "WEIGHT", "CREATED"}
			return printSome(a, cmd, limit, header, edgeRow, func(limit int) iter.Seq2[*cortexv1.Edge, error] {
				return c.Edges(cmd.Context(), query, limit)
			})
		}),
	}
	choiceFlag(cmd, cmd.Flags(), &query.Direction, "direction", "only the edges that leave, or that reach, the node", "", "out", "in")
	cmd.Flags().StringVar(&query.Relation, "relation", "", "only this `relation`")
	limitFlag(cmd, &limit)
	return cmd
}

func edgeRow(e *cortexv1.Edge) []string {
	return []string{
		shortID(e.GetId()), shortID(e.GetFrom()), render.Clip(e.GetRelation(), 40), shortID(e.GetTo()),
		fraction(e.GetWeight()), when(e.GetCreatedAt()),
	}
}

func edgeDeleteCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "delete ID",
		Short:   "Remove an edge for good",
		Example: "cortex edge delete 9d41c07be3f2",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			gone, err := graphOf(c).DeleteEdge(cmd.Context(), &cortexv1.DeleteEdgeRequest{Id: args[0]})
			if err != nil {
				return err
			}
			return a.printResult(gone, "Deleted %s.", gone.GetId())
		}),
	}
}
