package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
)

func init() { register("", restoreCommand) }

func restoreCommand(a *app) *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Make a backup the store, while no host runs",
		Long: `Make the backup in FILE, or on stdin if FILE is "-", the store of the data
directory, or of the database if one is named. Nothing is replaced until all of
the backup has been read and checked.`,
		Example: `cortex restore cortex.bak
cortex restore --force cortex.bak`,
		RunE: func(cmd *cobra.Command, args []string) error {
			store, err := a.stopped()
			if err != nil {
				return err
			}
			backup, size, err := a.openBackup(args[0])
			if err != nil {
				return err
			}
			defer backup.Close()
			bar := a.progress("Restoring", size)
			c, err := store.Restore(cmd.Context(), io.TeeReader(backup, bar), force)
			_ = bar.Close()
			if err != nil {
				return err
			}
			if c.AuditExcluded {
				a.notef("The backup was taken without the audit log, so the log starts afresh.")
			}
			if c.Encrypted && !store.Config.Security.Encryption {
				a.notef("The store is encrypted, as its original was: set `encryption = true` under [security] before you serve it.")
			}
			return a.printResult(copyResultOf(c), "Restored %s, as of %s.", copiedText(c), c.TakenAt.Local().Format(time.DateTime))
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace the store that is there")
	return cmd
}

// openBackup also returns the size, or -1.
func (a *app) openBackup(path string) (io.ReadCloser, int64, error) {
	if path == "-" {
		return io.NopCloser(a.stdin), -1, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, 0, err
	}
	if info.IsDir() {
		return nil, 0, fmt.Errorf("%s is a directory: name a file that `cortex backup` wrote", path)
	}
	f, err := os.Open(path)
	if !info.Mode().IsRegular() {
		return f, -1, err
	}
	return f, info.Size(), err
}
