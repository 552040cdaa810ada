package audit

import (
	"context"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

// Flush returns once every decision already answered is in the store, so that
// a backup has them.
func (l *Log) Flush(ctx context.Context) error { return unwritable(l.queue.flush(ctx)) }

// BackupRecord tells of a backup that was taken, from a host or a stopped store.
func BackupRecord(who caller.Caller, opts storage.BackupOptions) *Record {
	return New(who, "backup.created", "store", Success()).With("audit_excluded", opts.ExcludeAudit)
}
