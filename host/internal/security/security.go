// Package security gives each change of a store's data keys its audit record.
// It imports storage, audit and caller.
package security

import (
	"context"
	"time"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

// The operations. Their target is always the store.
const (
	opRotated  = "security.key_rotated"
	opResealed = "security.resealed"

	target = "store"
)

// RotateKey adds a data key, as the context's caller.
func RotateKey(ctx context.Context, store *storage.Store, log *audit.Log) (status storage.KeyStatus, err error) {
	err = store.Update(ctx, func(tx *storage.Tx) error {
		if status, err = tx.RotateKey(); err != nil {
			return err
		}
		return log.Append(tx, audit.New(caller.From(ctx), opRotated, target, audit.Success()).With("key_number", status.Key))
	})
	return status, err
}

// KeyRecord returns the function for storage.Options.KeyRecord.
func KeyRecord(now func() time.Time) func(storage.KeyEvent) storage.LogEntry {
	return func(event storage.KeyEvent) storage.LogEntry {
		operation := opRotated
		if event.Retired {
			operation = opResealed
		}
		return audit.New(caller.Job("key-rotation"), operation, target, audit.Success()).With("key_number", event.Key).Entry(now)
	}
}
