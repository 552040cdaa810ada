package cli

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() {
	register("", group("node", "Store, find and change memories", `cortex node create --kind fact --title "Builds run at night"
cortex node list --kind fact`))
	register("node", nodeGetCommand, nodeDeleteCommand, nodeRestoreCommand, nodePurgeCommand, nodeMergeCommand, nodeTransitionCommand)
}

// runner is the type of cobra's RunE.
type runner = func(cmd *cobra.Command, args []string) error

// withClient connects before it runs a command.
func (a *app) withClient(run func(cmd *cobra.Command, c *client.Client, args []string) error) runner {
	return func(cmd *cobra.Command, args []string) error {
		c, err := a.client()
		if err != nil {
			return err
		}
		return run(cmd, c, args)
	}
}

func graphOf(c *client.Client) cortexv1.GraphServiceClient {
	return cortexv1.NewGraphServiceClient(c.Conn())
}

func nodeGetCommand(a *app) *cobra.Command {
	var deleted bool
	cmd := &cobra.Command{
		Use:     "get ID",
		Short:   "Show a node",
		Long:    "Show a node. Wherever a command takes an id, its unique first or last characters will do.",
		Example: "cortex node get 5f0c2a9e41d7\ncortex node get 5f0c2a9e41d7 --format json",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			node, err := graphOf(c).GetNode(cmd.Context(), &cortexv1.GetNodeRequest{Id: args[0], IncludeDeleted: deleted})
			if err != nil {
				return err
			}
			return a.printNode(node)
		}),
	}
	cmd.Flags().BoolVar(&deleted, "deleted", false, "find a soft-deleted node too")
	return cmd
}

func (a *app) printNode(n *cortexv1.Node) error {
	fields := []string{
		"ID", n.GetId(), "Kind", n.GetKind(), "Title", n.GetTitle(), "Tags", strings.Join(n.GetTags(), ", "),
		"Importance", fraction(n.GetImportance()), "Namespace", namespaceName(n.GetNamespace()),
		"Collection", n.GetCollection(), "Owner", n.GetOwner(), "State", n.GetState(),
		"Version", decimal(n.GetVersion()), "Created", when(n.GetCreatedAt()), "Updated", when(n.GetUpdatedAt()),
		"Last read", when(n.GetLastAccessedAt()), "Reads", decimal(n.GetAccessCount()), "Deleted", when(n.GetDeletedAt()),
	}
	for _, key := range slices.Sorted(maps.Keys(n.GetMetadata())) {
		fields = append(fields, "Metadata", key+"="+n.GetMetadata()[key])
	}
	if err := a.printFields(n, fields...); err != nil || a.wantsJSON() || n.GetBody() == "" {
		return err
	}
	// The indent keeps a body from passing for one of the fields above.
	a.printf("\n    %s", strings.ReplaceAll(strings.TrimRight(n.GetBody(), "\r\n"), "\n", "\n    "))
	return nil
}

func namespaceName(namespace string) string {
	if namespace == "" {
		return "(global)"
	}
	return namespace
}

func fraction(f float64) string { return strconv.FormatFloat(f, 'g', 4, 64) }

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

func nodeDeleteCommand(a *app) *cobra.Command {
	var version uint64
	cmd := &cobra.Command{
		Use:     "delete ID",
		Short:   "Soft-delete a node; it can be restored until its grace period ends",
		Example: `cortex node delete 5f0c2a9e41d7 --reason "out of date"`,
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			gone, err := graphOf(c).DeleteNode(cmd.Context(), &cortexv1.DeleteNodeRequest{Id: args[0], ExpectedVersion: version})
			if err != nil {
				return err
			}
			return a.printResult(gone, "Deleted %s.", gone.GetId())
		}),
	}
	cmd.Flags().Uint64Var(&version, "expected-version", 0, "fail unless the node has this `version`")
	return cmd
}

func nodeRestoreCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "restore ID",
		Short:   "Bring back a soft-deleted node",
		Example: "cortex node list --deleted\ncortex node restore 5f0c2a9e41d7",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			node, err := c.RestoreNode(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return a.printResult(node, "Restored %s.", node.GetId())
		}),
	}
}

func nodePurgeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "purge ID",
		Short:   "Remove a node and its edges for good",
		Example: `cortex node purge 5f0c2a9e41d7 --reason "erasure request"`,
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			gone, err := graphOf(c).PurgeNode(cmd.Context(), &cortexv1.PurgeNodeRequest{Id: args[0]})
			if err != nil {
				return err
			}
			return a.printResult(gone, "Purged %s.", gone.GetId())
		}),
	}
}

func nodeMergeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "merge KEEP DROP",
		Short:   "Fold one node into another",
		Long:    "KEEP gains DROP's edges, tags, missing metadata keys and, if it is higher, its importance.\nDROP is soft-deleted.",
		Example: "cortex node merge 5f0c2a9e41d7 b83e107c92aa",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			node, err := c.MergeNodes(cmd.Context(), args[0], args[1])
			if err != nil {
				return err
			}
			return a.printResult(node, "Merged %s into %s.", args[1], node.GetId())
		}),
	}
}

func nodeTransitionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "transition ID VERB",
		Short:   "Move a node along its lifecycle",
		Long:    "Move a node along its lifecycle. The default verbs are validate, approve, activate,\ndeprecate, archive and reject.",
		Example: `cortex node transition 5f0c2a9e41d7 validate --reason "held in three backtests"`,
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			node, err := c.TransitionNode(cmd.Context(), args[0], args[1])
			if err != nil {
				return err
			}
			return a.printResult(node, "%s is now %s.", node.GetId(), node.GetState())
		}),
	}
}
