package cli

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("", briefingCommand) }

func briefingCommand(a *app) *cobra.Command {
	var maxBytes uint32
	cmd := &cobra.Command{
		Use:     "briefing",
		Short:   "Print a Markdown digest of the caller's most important and most recent nodes",
		Example: "cortex --agent kai briefing --max-bytes 2000",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			briefing, err := c.Briefing(cmd.Context(), maxBytes)
			if err != nil {
				return err
			}
			if a.wantsJSON() {
				return a.printJSON(briefing)
			}
			_, err = io.WriteString(a.stdout, render.Block(briefing.GetMarkdown()))
			return err
		}),
	}
	cmd.Flags().Uint32Var(&maxBytes, "max-bytes", 8192, "the most `bytes` of text")
	return cmd
}
