package cli

import (
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/textfile"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("node", nodeCreateCommand, nodeUpdateCommand) }

// maxBodyFile bounds what is read; the host has the exact limit of a body.
const maxBodyFile = 2 << 20

// nodeFlags are the fields that create and update share.
type nodeFlags struct {
	node       cortexv1.Node
	importance float64
	bodyFile   string
}

func (f *nodeFlags) add(cmd *cobra.Command) {
	flags, n := cmd.Flags(), &f.node
	flags.StringVar(&n.Kind, "kind", "", "any `word`, such as fact, event or decision")
	flags.StringVar(&n.Title, "title", "", "one line of `text`")
	flags.StringVar(&n.Body, "body", "", "the `text` itself")
	flags.StringVar(&f.bodyFile, "body-file", "", "read the body from this `file`; - is standard input")
	flags.StringArrayVar(&n.Tags, "tag", nil, "a `tag` (repeatable)")
	pairsFlag(cmd, &n.Metadata, "meta", "metadata")
	flags.Float64Var(&f.importance, "importance", 0, "a `number` from 0 to 1; a new node has 0.5")
	flags.StringVar(&n.Namespace, "namespace", "", "its `name`; a new node goes to the caller's default")
	flags.StringVar(&n.Collection, "collection", "", "the `name` that the rbac policy sees as resource type")
	flags.StringVar(&n.Owner, "owner", "", "an agent's `id`; a new node is the caller's")
	cmd.MarkFlagsMutuallyExclusive("body", "body-file")
}

func (f *nodeFlags) read(a *app, cmd *cobra.Command) (*cortexv1.Node, error) {
	if cmd.Flags().Changed("importance") {
		f.node.Importance = &f.importance
	}
	f.node.Tags = slices.DeleteFunc(f.node.Tags, func(tag string) bool { return tag == "" })
	if !cmd.Flags().Changed("body-file") {
		return &f.node, nil
	}
	in, _, err := a.openInput(f.bodyFile)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	body, err := io.ReadAll(io.LimitReader(textfile.NewReader(in), maxBodyFile+1))
	switch {
	case err != nil:
		return nil, err
	case len(body) > maxBodyFile:
		return nil, fmt.Errorf("body: %s is over the limit of 1 MiB", f.bodyFile)
	case !utf8.Valid(body):
		return nil, fmt.Errorf("body: %s is not UTF-8 text", f.bodyFile)
	}
	f.node.Body = string(body)
	return &f.node, nil
}

// openInput opens a file, or standard input for "-". Its size is -1 if unknown.
func (a *app) openInput(path string) (io.ReadCloser, int64, error) {
	if path == "-" {
		return io.NopCloser(a.stdin), -1, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return file, info.Size(), nil
	}
	return file, -1, nil
}

func nodeCreateCommand(a *app) *cobra.Command {
	var f nodeFlags
	cmd := &cobra.Command{
		Use:   "create --kind K --title T",
		Short: "Store a node and print its id",
		Example: `cortex node create --kind fact --title "Builds run at night" --tag ci --importance 0.8
cortex --agent kai node create --kind note --title Minutes --body-file minutes.md --meta room=4`,
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			node, err := f.read(a, cmd)
			if err != nil {
				return err
			}
			if node, err = c.CreateNode(cmd.Context(), node); err != nil {
				return err
			}
			return a.printResult(node, "%s", node.GetId())
		}),
	}
	f.add(cmd)
	cmd.Flags().StringVar(&f.node.Id, "id", "", "a `UUID` of your own, which makes the command safe to repeat")
	required(cmd, "kind", "title")
	return cmd
}

func nodeUpdateCommand(a *app) *cobra.Command {
	var f nodeFlags
	var unset []string
	cmd := &cobra.Command{
		Use:   "update ID",
		Short: "Change the fields of a node that the flags name",
		Long: `Change the fields of a node that the flags name. --tag replaces all its tags
(--tag "" leaves none); --meta sets single keys and keeps the others.`,
		Example: `cortex node update 5f0c2a9e41d7 --importance 0.9 --meta checked=yes
cortex node update 5f0c2a9e41d7 --title "Builds run at noon" --expected-version 2`,
		RunE: func(cmd *cobra.Command, args []string) error {
			mask := updateMask(cmd, slices.Concat(slices.Sorted(maps.Keys(f.node.Metadata)), unset))
			if len(mask) == 0 {
				return usagef("nothing to change: name a field, such as --title")
			}
			node, err := f.read(a, cmd)
			if err != nil {
				return err
			}
			c, err := a.client()
			if err != nil {
				return err
			}
			node.Id = args[0]
			if node, err = c.UpdateNode(cmd.Context(), node, mask...); err != nil {
				return err
			}
			return a.printResult(node, "Updated %s to version %d.", node.GetId(), node.GetVersion())
		},
	}
	f.add(cmd)
	cmd.Flags().StringArrayVar(&unset, "unset-meta", nil, "remove this metadata `key` (repeatable)")
	cmd.Flags().Uint64Var(&f.node.Version, "expected-version", 0, "fail unless the node has this `version`")
	return cmd
}

func updateMask(cmd *cobra.Command, metadataKeys []string) []string {
	var mask []string
	for flag, field := range map[string]string{
		"kind": "kind", "title": "title", "body": "body", "body-file": "body", "tag": "tags",
		"importance": "importance", "namespace": "namespace", "collection": "collection", "owner": "owner",
	} {
		if cmd.Flags().Changed(flag) {
			mask = append(mask, field)
		}
	}
	slices.Sort(mask)
	for _, key := range metadataKeys {
		mask = append(mask, "metadata."+key)
	}
	return mask
}
