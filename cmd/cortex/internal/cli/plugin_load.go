package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/textfile"
)

func init() { register("plugin", pluginLoadCommand) }

// uploadPiece keeps each message well under gRPC's limit of 4 MiB.
const uploadPiece = 1 << 20

// largestUpload only guards this process; the host applies module_size.
const largestUpload = 1 << 30

var swapSlots = []string{string(abi.SlotNamespace), string(abi.SlotRBAC), string(abi.SlotEviction)}

func pluginLoadCommand(a *app) *cobra.Command {
	var flags candidateFlags
	var request cortexv1.LoadPluginRequest
	cmd := &cobra.Command{
		Use:   "load SLOT FILE_OR_STOCK_NAME",
		Short: "Swap a policy while the host runs",
		Long: `Vets, compiles, configures and warms a version, then swaps it in. Calls in
flight finish on the old one, and a version that is refused changes nothing.
FILE.sig is sent along if it exists.`,
		Example: `cortex plugin load rbac roles --plugin-config roles.yaml --reason "tighter drafts"
cortex plugin load rbac policy.wasm --cases cases.yaml
cortex plugin load rbac policy.wasm --shadow`,
		ValidArgsFunction: completeCandidate,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if request.Candidate, err = flags.read(args[0], args[1]); err != nil {
				return err
			}
			if cmd.Flags().Changed("cases") {
				if request.Cases, err = textfile.ReadFile(request.GetCasesName(), textfile.MaxSize); err != nil {
					return err
				}
			}
			svc, err := stub(a, cortexv1.NewPluginServiceClient)
			if err != nil {
				return err
			}
			stream, err := svc.LoadPlugin(cmd.Context())
			if err != nil {
				return err
			}
			if err := sendLoad(stream.Send, &request); err != nil && !errors.Is(err, io.EOF) {
				return err // after io.EOF, the host's answer says why
			}
			loaded, err := stream.CloseAndRecv()
			if err != nil {
				return err
			}
			if loaded.GetNote() != "" {
				a.notef("note: %s", loaded.GetNote())
			}
			if request.GetShadow() {
				return a.printResult(loaded, "%s now runs %s as a shadow; `cortex plugin list` shows where it disagrees", loaded.GetSlot(), describeVersion(loaded))
			}
			return a.printResult(loaded, "%s now runs %s", loaded.GetSlot(), describeVersion(loaded))
		},
	}
	flags.add(cmd)
	cmd.Flags().StringVar(&request.CasesName, "cases", "", "refuse the version unless it passes the cases in this `file`")
	cmd.Flags().BoolVar(&request.Shadow, "shadow", false, "run it beside the active version and count the disagreements")
	return cmd
}

func sendLoad(send func(*cortexv1.LoadPluginRequest) error, request *cortexv1.LoadPluginRequest) error {
	pieces, cases := cutCandidate(request.GetCandidate()), request.GetCases()
	request.Cases = nil
	messages := []*cortexv1.LoadPluginRequest{request}
	for _, piece := range pieces {
		messages = append(messages, &cortexv1.LoadPluginRequest{Candidate: piece})
	}
	for piece := range slices.Chunk(cases, uploadPiece) {
		messages = append(messages, &cortexv1.LoadPluginRequest{Cases: piece})
	}
	for _, message := range messages {
		if err := send(message); err != nil {
			return err
		}
	}
	return nil
}

// cutCandidate moves c's module and config into pieces that are sent after it.
func cutCandidate(c *cortexv1.PluginCandidate) (pieces []*cortexv1.PluginCandidate) {
	for piece := range slices.Chunk(c.GetModule(), uploadPiece) {
		pieces = append(pieces, &cortexv1.PluginCandidate{Module: piece})
	}
	for piece := range slices.Chunk(c.GetConfig(), uploadPiece) {
		pieces = append(pieces, &cortexv1.PluginCandidate{Config: piece})
	}
	c.Module, c.Config = nil, nil
	return pieces
}

// candidateFlags are what load and replay have in common.
type candidateFlags struct {
	cmd                       *cobra.Command
	config, policy, signature string
}

func (f *candidateFlags) add(cmd *cobra.Command) {
	f.cmd = cmd
	cmd.Flags().StringVar(&f.config, "plugin-config", "", "the policy's config, a TOML, YAML or JSON `file`")
	cmd.Flags().StringVar(&f.policy, "policy", "", "the `name` of the policy, if the module has several for the slot")
	cmd.Flags().StringVar(&f.signature, "signature", "", "the module's signature `file` (default FILE.sig)")
}

// read gathers a candidate. With an empty name it has a config at most.
func (f *candidateFlags) read(slot, name string) (c *cortexv1.PluginCandidate, err error) {
	c = &cortexv1.PluginCandidate{Policy: f.policy}
	if c.Slot, err = swapSlot(slot); err != nil {
		return nil, err
	}
	// Changed, since an unset shell variable must not load a policy unconfigured.
	if f.cmd.Flags().Changed("plugin-config") {
		if c.Config, err = textfile.ReadFile(f.config, textfile.MaxSize); err != nil {
			return nil, fmt.Errorf("--plugin-config: %w", err)
		}
		c.ConfigName = fullPath(f.config)
	}
	names := stock.Policies(abi.Slot(c.GetSlot()))
	info, statErr := os.Stat(name)
	switch {
	case name == "":
		return c, nil
	case slices.Contains(names, strings.ToLower(name)):
		c.Stock = name // a file of that name is ./NAME
		return c, nil
	case errors.Is(statErr, fs.ErrNotExist):
		return nil, fmt.Errorf("%s is neither a file nor a stock policy of the %s slot (%s)", name, c.GetSlot(), strings.Join(names, ", "))
	case statErr == nil && info.IsDir():
		return nil, fmt.Errorf("%s is a folder: build it first, with `cortex plugin build %s -o FILE`", name, name)
	}
	if c.Module, err = textfile.ReadFile(name, largestUpload); err != nil {
		return nil, err
	}
	if c.Source = fullPath(name); len(c.GetModule()) == 0 {
		return nil, fmt.Errorf("%s: the file is empty", name)
	}
	if f.signature != "" {
		c.Signature, err = textfile.ReadFile(f.signature, signing.MaxSize)
	} else if c.Signature, err = textfile.ReadFile(name+signing.Suffix, signing.MaxSize); errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	return c, err
}

// fullPath names a file for the history, which is read from other folders.
func fullPath(path string) string {
	if full, err := filepath.Abs(path); err == nil {
		path = full
	}
	return strings.ToValidUTF8(path, "?")
}

func swapSlot(name string) (string, error) {
	if slot := strings.ToLower(name); slices.Contains(swapSlots, slot) {
		return slot, nil
	}
	return "", usagef("there is no slot %q; the slots are %s", name, strings.Join(swapSlots, ", "))
}

func completeCandidate(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) == 0 {
		return swapSlots, cobra.ShellCompDirectiveNoFileComp
	}
	return stock.Policies(abi.Slot(args[0])), cobra.ShellCompDirectiveDefault
}

func describeVersion(v *cortexv1.PluginVersion) string {
	config := "no config"
	if v.GetConfigSource() != "" {
		config = "config " + filepath.Base(v.GetConfigSource())
	}
	return fmt.Sprintf("%s, version %s (%s, %s)", v.GetPolicy(), v.GetVersion(), filepath.Base(v.GetSource()), config)
}
