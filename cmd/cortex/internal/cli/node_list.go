package cli

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("node", nodeListCommand, nodeSearchCommand, nodeStatsCommand) }

// defaultLimit keeps a bare list from pouring out a large store.
const defaultLimit = 100

// nodeQuery holds the flags that list and search share.
type nodeQuery struct {
	fields    cortexv1.NodeFilter
	namespace string
	limit     int
}

func (q *nodeQuery) add(cmd *cobra.Command) {
	flags, f := cmd.Flags(), &q.fields
	flags.StringVar(&f.Kind, "kind", "", "only this `kind`")
	flags.StringArrayVar(&f.Tags, "tag", nil, "only nodes with this `tag` (repeatable: all of them)")
	flags.StringVar(&q.namespace, "namespace", "", "only this `namespace`; \"\" is the global nodes")
	flags.StringVar(&f.Collection, "collection", "", "only this `collection`")
	flags.StringVar(&f.Owner, "owner", "", "only this `agent`'s")
	flags.StringVar(&f.State, "state", "", "only this lifecycle `state`")
	timeFlag(cmd, &f.CreatedAfter, "since", "created at or after")
	timeFlag(cmd, &f.CreatedBefore, "until", "created before")
	flags.BoolVar(&f.Deleted, "deleted", false, "the soft-deleted nodes, in place of the live ones")
	q.limit = defaultLimit
	limitFlag(cmd, &q.limit)
}

func (q *nodeQuery) filter(cmd *cobra.Command) *cortexv1.NodeFilter {
	if cmd.Flags().Changed("namespace") {
		q.fields.Namespace = &q.namespace
	}
	return &q.fields
}

func nodeListCommand(a *app) *cobra.Command {
	var q nodeQuery
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List nodes, newest first",
		Example: "cortex node list --kind fact --since 7d\ncortex --agent kai node list --limit 0 --format json",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			return printSome(a, cmd, q.limit, nodeHeader, nodeRow, func(limit int) iter.Seq2[*cortexv1.Node, error] {
				return c.Nodes(cmd.Context(), q.filter(cmd), limit)
			})
		}),
	}
	q.add(cmd)
	return cmd
}

func nodeSearchCommand(a *app) *cobra.Command {
	var q nodeQuery
	cmd := &cobra.Command{
		Use:     "search TEXT...",
		Short:   "List the nodes whose title, body or tags hold every word",
		Example: "cortex node search deploy key --kind fact",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, args []string) error {
			return printSome(a, cmd, q.limit, nodeHeader, nodeRow, func(limit int) iter.Seq2[*cortexv1.Node, error] {
				return c.Search(cmd.Context(), strings.Join(args, " "), q.filter(cmd), limit)
			})
		}),
	}
	q.add(cmd)
	return cmd
}

var nodeHeader = []string{"ID", "KIND", "NAMESPACE", "OWNER", "IMPORTANCE", "CREATED", "TITLE"}

func nodeRow(n *cortexv1.Node) []string {
	kind := render.Clip(n.GetKind(), 24)
	if n.GetState() != "" {
		kind += " (" + n.GetState() + ")"
	}
	return []string{
		shortID(n.GetId()), kind, render.Clip(n.GetNamespace(), 32), render.Clip(n.GetOwner(), 32),
		fraction(n.GetImportance()), when(n.GetCreatedAt()), render.Clip(n.GetTitle(), 80),
	}
}

// printSome is printList for a list with a default limit. It says when that
// limit, which the user never chose, left something out.
func printSome[T any](a *app, cmd *cobra.Command, limit int, header []string, row func(T) []string, list func(limit int) iter.Seq2[T, error]) error {
	if cmd.Flags().Changed("limit") {
		return printList(a, list(limit), header, row)
	}
	seen := 0
	err := printList(a, func(yield func(T, error) bool) {
		for item, err := range list(limit + 1) {
			if seen++; err == nil && seen > limit || !yield(item, err) {
				return
			}
		}
	}, header, row)
	if err == nil && seen > limit {
		a.notef("These are the first %d. Pass --limit 0 for all.", limit)
	}
	return err
}

func nodeStatsCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "stats",
		Short:   "Count the nodes and edges that the caller may read",
		Example: "cortex node stats\ncortex --agent kai node stats --format json",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			stats, err := c.Stats(cmd.Context())
			if err != nil {
				return err
			}
			fields := []string{"Nodes", decimal(stats.GetNodes()), "Deleted", decimal(stats.GetDeletedNodes()), "Edges", decimal(stats.GetEdges())}
			add := func(label string, counts map[string]uint64) {
				for _, name := range slices.Sorted(maps.Keys(counts)) {
					fields = append(fields, label+" "+namespaceName(name), decimal(counts[name]))
				}
			}
			add("Kind", stats.GetByKind())
			add("Namespace", stats.GetByNamespace())
			add("Collection", stats.GetByCollection())
			return a.printFields(stats, fields...)
		}),
	}
}
