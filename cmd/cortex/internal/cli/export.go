package cli

import (
	"bufio"
	"fmt"
	"io"
	"iter"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("", exportCommand) }

func exportCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "export",
		Short: "Print the nodes and edges as JSON Lines",
		Long: `Print the nodes and edges that the caller may export, as JSON Lines that import reads back.
This is no snapshot: for a consistent copy of a store that is being written, take a backup.`,
		Example: "cortex export > graph.jsonl\ncortex --agent kai export > kai.jsonl",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			var bar io.WriteCloser = noProgress{}
			if !isTerminal(a.stdout) {
				bar = a.progress("exporting", -1)
			}
			defer bar.Close()
			nodes, edges, err := a.printItems(c.Export(cmd.Context()), bar)
			if err != nil && nodes+edges > 0 {
				return fmt.Errorf("the export is incomplete: %w", err)
			}
			return err
		}),
	}
}

// printItems writes JSON Lines, and counts their bytes on progress.
func (a *app) printItems(items iter.Seq2[*cortexv1.Item, error], progress io.Writer) (nodes, edges uint64, err error) {
	out := bufio.NewWriterSize(io.MultiWriter(a.stdout, progress), 64<<10)
	var line []byte
	for item, err := range items {
		if err != nil {
			_ = out.Flush() // err is the one to report
			return nodes, edges, err
		}
		var fields proto.Message = item.GetNode()
		start := `{"type":"node"`
		if item.GetEdge() != nil {
			fields, start = item.GetEdge(), `{"type":"edge"`
			edges++
		} else {
			nodes++
		}
		line, _ = render.AppendJSON(append(line[:0], start...), fields) // a message always encodes
		line[len(start)] = ','                                          // its fields continue the object
		line = append(line, '\n')
		if _, err := out.Write(line); err != nil {
			return nodes, edges, err
		}
	}
	return nodes, edges, out.Flush()
}
