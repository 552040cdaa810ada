package cli

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is set by the linker in `make dist`.
var release string

func init() { register("", versionCommand) }

// binaryVersion returns the release, or else what the Go tool stamped.
func binaryVersion() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

func versionCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print this binary's version",
		Example: "cortex version",
		RunE: func(*cobra.Command, []string) error {
			v := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{binaryVersion(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return a.printResult(v, "cortex %s (%s, %s)", v.Version, v.Go, v.Platform)
		},
	}
}
