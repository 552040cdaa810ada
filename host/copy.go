package host

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Stopped is the store of a config, for work that is done without a host. The
// audit log records each piece of work as the operator's.
type Stopped struct {
	Config *config.Config
	// Options gives the environment, the clock and the logger.
	Options Options
	// Reason is the operator's why.
	Reason string
	// Progress hears of the bytes that a copy has loaded since its last call.
	Progress func(bytes int)
}

func (s Stopped) operator() caller.Caller {
	return caller.Caller{ID: identity.OperatorID, Kind: caller.Operator, Reason: s.Reason}
}

// Backup hands save a backup, which is whole only if it reads to io.EOF. On
// PostgreSQL, hosts may be running.
func (s Stopped) Backup(ctx context.Context, what storage.BackupOptions, save func(io.Reader) error) error {
	opts, err := storageOptions(s.Config, s.Options)
	if err != nil {
		return err
	}
	// Reading alone also works when the store's disk is full.
	opts.ReadOnly = true
	err = withStore(ctx, opts, func(store *storage.Store) error {
		r, w := io.Pipe()
		done := make(chan struct{})
		go func() {
			defer close(done)
			w.CloseWithError(store.Backup(ctx, w, what))
		}()
		err := save(r)
		_ = r.Close()
		<-done
		return err
	})
	if err != nil {
		return err
	}
	opts.ReadOnly = false
	entry := audit.BackupRecord(s.operator(), what).Entry(opts.Now)
	err = withStore(ctx, opts, func(store *storage.Store) error {
		return store.Update(ctx, func(tx *storage.Tx) error { return tx.AppendLog(entry) })
	})
	if err != nil {
		return fmt.Errorf("the backup is complete, but the audit log has no record of it: %w", err)
	}
	return nil
}

func withStore(ctx context.Context, opts storage.Options, fn func(*storage.Store) error) error {
	store, err := storage.Open(ctx, opts)
	if err != nil {
		return err
	}
	return errors.Join(fn(store), store.Close())
}

// Restore makes a backup the store. Only with force does it replace one.
func (s Stopped) Restore(ctx context.Context, backup io.Reader, force bool) (storage.Copied, error) {
	opts, err := storageOptions(s.Config, s.Options)
	if err != nil {
		return storage.Copied{}, err
	}
	return storage.Restore(ctx, backup, opts, storage.CopyOptions{
		Force: force, Progress: s.Progress,
		Record: func(tx *storage.Tx, c storage.Copied) error {
			if c.AuditExcluded {
				if err := audit.ForgetCursors(tx); err != nil {
					return err
				}
			}
			rec := s.record("backup.restored", c).With("taken_at", c.TakenAt).With("audit_excluded", c.AuditExcluded)
			return tx.AppendLog(rec.Entry(opts.Now))
		},
	})
}

// Compact rewrites the store without its free space.
func (s Stopped) Compact(ctx context.Context) (storage.Copied, error) {
	opts, err := storageOptions(s.Config, s.Options)
	if err != nil {
		return storage.Copied{}, err
	}
	return storage.Compact(ctx, opts, storage.CopyOptions{
		Progress: s.Progress,
		Record: func(tx *storage.Tx, c storage.Copied) error {
			return tx.AppendLog(s.record("store.compacted", c).With("bytes_before", c.SizeBefore).Entry(opts.Now))
		},
	})
}

// Migrate copies the store between the data directory and the database, to
// "bbolt" or "postgres". Only with force does it replace one. It leaves the
// original as it is, and is a fault of kind "not_found" if there is none.
func (s Stopped) Migrate(ctx context.Context, to string, force bool) (storage.Copied, error) {
	database, err := storageOptions(s.Config, s.Options)
	if err != nil {
		return storage.Copied{}, err
	}
	if database.URL == "" {
		return storage.Copied{}, fault.New(fault.FailedPrecondition, "no database is named: set CORTEX_DATABASE_URL, or `url` under [storage]")
	}
	file := database
	file.URL = ""
	from, source, target := "bbolt", file, database
	if to == "bbolt" {
		from, source, target = "postgres", database, file
	} else if to != "postgres" {
		return storage.Copied{}, fault.Invalid("to", "is %q: use bbolt or postgres", to)
	}
	return storage.Migrate(ctx, source, target, storage.CopyOptions{
		Force: force, Progress: s.Progress,
		Record: func(tx *storage.Tx, c storage.Copied) error {
			return tx.AppendLog(s.record("store.migrated", c).With("from", from).With("to", to).Entry(target.Now))
		},
	})
}

func (s Stopped) record(operation string, c storage.Copied) *audit.Record {
	return audit.New(s.operator(), operation, "store", audit.Success()).
		With("nodes", c.Counts.Live+c.Counts.Deleted).With("edges", c.Counts.Edges).With("records", c.Records)
}
