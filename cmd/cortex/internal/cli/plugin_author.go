package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/compile"
	"github.com/cortex-host/cortex/internal/scaffold"
)

func init() { register("plugin", pluginInitCommand, pluginBuildCommand) }

func pluginInitCommand(a *app) *cobra.Command {
	var slot string
	cmd := &cobra.Command{
		Use:   "init DIR --slot SLOT",
		Short: "Start a new policy",
		Long: `Writes a working policy, a Go test, a cases file and a README into DIR, along
with the SDK's source, so that it builds with no network. It overwrites nothing.`,
		Example: "cortex plugin init office-hours --slot rbac",
		RunE: func(_ *cobra.Command, args []string) error {
			dir := args[0]
			name, err := scaffold.Write(dir, abi.Slot(slot))
			if err != nil {
				return err
			}
			result := map[string]string{"dir": dir, "slot": slot, "policy": name}
			return a.printResult(result, "wrote the %s policy %s to %s; %s says what to do next", slot, name, dir, filepath.Join(dir, "README.md"))
		},
	}
	choiceFlag(cmd, cmd.Flags(), &slot, "slot", "what the policy decides", append([]string{""}, swapSlots...)...)
	required(cmd, "slot")
	return cmd
}

func pluginBuildCommand(a *app) *cobra.Command {
	var output, chosen string
	cmd := &cobra.Command{
		Use:   "build DIR",
		Short: "Compile a policy to WebAssembly",
		Long: `Builds the main package in DIR with TinyGo if that is on PATH, and otherwise
with Go. The output is replaced in one step, and only by a build that succeeded.`,
		Example: "cortex plugin build office-hours -o policy.wasm\ncortex plugin build . -o policy.wasm --compiler go",
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := args[0]
			if info, err := os.Stat(dir); err != nil || !info.IsDir() {
				return fmt.Errorf("%s is not a folder; `cortex plugin init` makes one with a policy in it", dir)
			}
			output = cmp.Or(output, filepath.Join(dir, "policy.wasm"))
			if info, err := os.Stat(output); err == nil && !info.Mode().IsRegular() {
				return fmt.Errorf("%s is not a regular file; give -o the name of one", output)
			}
			compiler := cmp.Or(compile.Compiler(chosen), compile.Preferred())
			module, err := compiler.Build(cmd.Context(), dir)
			if err != nil && compiler == compile.TinyGo {
				return fmt.Errorf("%w\nTo build with Go, add --compiler go", err)
			} else if err != nil {
				return err
			}
			if err := replaceModule(output, module); err != nil {
				return err
			}
			result := map[string]any{"file": output, "compiler": compiler, "size": len(module)}
			return a.printResult(result, "built %s with %s (%s)", output, compiler, moduleBytes(int64(len(module))))
		},
	}
	cmd.Flags().StringVarP(&output, "output", "o", "", "the `file` to write (default DIR/policy.wasm)")
	choiceFlag(cmd, cmd.Flags(), &chosen, "compiler", "the compiler to use", "", string(compile.TinyGo), string(compile.Go))
	return cmd
}

// replaceModule renames, so that a host that watches path never sees a part.
func replaceModule(path string, module []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".cortex-build-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(module)
	// The host may run as another user.
	if err := errors.Join(err, f.Chmod(fs.FileMode(0o644)), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}
