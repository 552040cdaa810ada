package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/host"
)

func init() { register("config", configCheckCommand) }

// configReport is the JSON of `config check`.
type configReport struct {
	File string `json:"file"`
	Mode string `json:"mode"`
	host.Checked
}

func configCheckCommand(a *app) *cobra.Command {
	var strict bool
	cmd := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Check the config and every file that it names, with no host",
		Long: `Reads the config, the roles file, the keys and the certificates, and loads each
slot's module with its config in the sandbox. It opens no store and no port.`,
		Example: "cortex config check\ncortex config check staging.toml --strict",
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				a.configFile = setting{value: args[0], flagged: true}
			}
			if a.configPath() == "" {
				return errors.New("there is no config to check: name one, or put cortex.toml in this folder")
			}
			cfg, err := a.config()
			if err != nil {
				return err
			}
			report := configReport{File: a.configPath(), Mode: cfg.Access.Mode}
			report.Checked, err = host.Check(cmd.Context(), cfg)
			for _, warning := range report.Warnings {
				a.notef("warning: %s", render.Line(warning))
			}
			if err != nil {
				return err
			}
			if strict && len(report.Warnings) > 0 {
				return errors.New("there are warnings, and --strict is set")
			}
			return a.printConfigReport(&report)
		},
	}
	cmd.Flags().BoolVar(&strict, "strict", false, "fail on a warning too")
	return cmd
}

func (a *app) printConfigReport(r *configReport) error {
	pairs := []string{"config", r.File + " is valid", "mode", r.Mode}
	for _, p := range r.Policies {
		pairs = append(pairs, p.Slot, p.Policy+", version "+p.Version)
	}
	if r.Subjects > 0 {
		pairs = append(pairs, "roles file", counted(uint64(r.Subjects), "subject")+": "+strings.Join(r.Roles, ", "))
	}
	return a.printFields(r, pairs...)
}
