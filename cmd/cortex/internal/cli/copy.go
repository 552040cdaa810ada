package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/host"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

func init() { register("", compactCommand, migrateCommand) }

func compactCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "compact",
		Short: "Give back the store's free space, while no host runs",
		Long: `Rewrite the store without its free pages, which still hold what was deleted for
good. It needs room for the new store beside the old one.`,
		Example: "cortex compact",
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.copyStore("Compacting", func(store host.Stopped) (storage.Copied, error) { return store.Compact(cmd.Context()) })
			if err != nil {
				return err
			}
			return a.printResult(copyResultOf(c), "Compacted the store from %s to %s.", byteSize(c.SizeBefore), byteSize(c.Size))
		},
	}
}

func migrateCommand(a *app) *cobra.Command {
	m := &migrateRun{}
	cmd := &cobra.Command{
		Use:   "migrate",
		Short: "Move the store between bbolt and PostgreSQL, while no host runs",
		Long: `Copy the store from the data directory to the database that CORTEX_DATABASE_URL
or [storage] url names, or back. Without --to it copies from the one that has a
store to the one that has none. The original is left as it is.`,
		Example: `cortex migrate --to postgres
cortex migrate --to bbolt --force`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if m.force && m.to == "" {
				return usagef("--force needs --to, which says whose store to replace")
			}
			c, err := a.copyStore("Migrating", func(store host.Stopped) (storage.Copied, error) { return m.run(cmd.Context(), store) })
			if err != nil {
				return err
			}
			if m.to == "postgres" {
				a.notef("Start the hosts with the same database URL. The data directory's cortex.db is now stale: delete it when you are satisfied.")
			} else {
				a.notef("Start the host without a database URL. The database's schema \"cortex\" is now stale: drop it when you are satisfied.")
			}
			return a.printResult(copyResultOf(c), "Migrated %s to %s.", copiedText(c), m.to)
		},
	}
	choiceFlag(cmd, cmd.Flags(), &m.to, "to", "where the store goes", "", "postgres", "bbolt")
	cmd.Flags().BoolVar(&m.force, "force", false, "replace the store that is there")
	return cmd
}

type migrateRun struct {
	to    string
	force bool
}

func (m *migrateRun) run(ctx context.Context, store host.Stopped) (c storage.Copied, err error) {
	if m.to != "" {
		return store.Migrate(ctx, m.to, m.force)
	}
	for _, m.to = range []string{"postgres", "bbolt"} {
		if c, err = store.Migrate(ctx, m.to, false); err == nil || fault.KindOf(err) != fault.NotFound {
			break
		}
	}
	switch fault.KindOf(err) {
	case fault.NotFound:
		err = fmt.Errorf("there is no store in %s, and none in the database: check --data-dir and the database URL", store.Config.Server.DataDir)
	case fault.AlreadyExists:
		err = errors.New("the data directory and the database both hold a store: name the one to replace with --to, and pass --force")
	default:
	}
	return c, err
}

// stopped returns the config's store, for a command that works without a host.
func (a *app) stopped() (host.Stopped, error) {
	cfg, err := a.config()
	if err == nil && a.agent.given() {
		// The record would name the operator.
		err = usagef("this works on the store itself, as the operator: leave out --agent and CORTEX_AGENT_ID")
	}
	return host.Stopped{Config: cfg, Reason: a.reason}, err
}

// copyStore runs a copy under a progress bar.
func (a *app) copyStore(label string, run func(host.Stopped) (storage.Copied, error)) (storage.Copied, error) {
	store, err := a.stopped()
	if err != nil {
		return storage.Copied{}, err
	}
	bar := a.progress(label, -1)
	defer bar.Close()
	// The bar counts what is written to it, and is too slow to hear of every row.
	step, unshown := make([]byte, 64<<10), 0
	store.Progress = func(bytes int) {
		for unshown += bytes; unshown >= len(step); unshown -= len(step) {
			_, _ = bar.Write(step)
		}
	}
	return run(store)
}

// copyResult is the JSON of restore, compact and migrate.
type copyResult struct {
	Nodes         int64     `json:"nodes"`
	DeletedNodes  int64     `json:"deleted_nodes"`
	Edges         int64     `json:"edges"`
	AuditRecords  uint64    `json:"audit_records"`
	AuditExcluded bool      `json:"audit_excluded"`
	Encrypted     bool      `json:"encrypted"`
	TakenAt       time.Time `json:"taken_at"`
	BytesBefore   int64     `json:"bytes_before,omitempty"`
	Bytes         int64     `json:"bytes"`
}

func copyResultOf(c storage.Copied) copyResult {
	return copyResult{
		Nodes: c.Counts.Live, DeletedNodes: c.Counts.Deleted, Edges: c.Counts.Edges, AuditRecords: c.Records,
		AuditExcluded: c.AuditExcluded, Encrypted: c.Encrypted, TakenAt: c.TakenAt, BytesBefore: c.SizeBefore, Bytes: c.Size,
	}
}

func copiedText(c storage.Copied) string {
	return fmt.Sprintf("%s, %s and %s",
		counted(uint64(c.Counts.Live), "node"), counted(uint64(c.Counts.Edges), "edge"), counted(c.Records, "audit record"))
}

func byteSize(n int64) string {
	size, unit := float64(n)/1024, 0
	for ; size >= 1024 && unit < 3; unit++ {
		size /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", size, "KMGT"[unit])
}
