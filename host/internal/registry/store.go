package registry

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// The registry's tables and keys, which are a stored format.
const (
	// stateTable has a slotState under each slot's name, and the two keys below.
	stateTable  = "plugin_state"
	settingsKey = "settings"
	rolesKey    = "roles"
	// historyTable has an Entry under "slot/seq".
	historyTable = "plugin_history"
	// blobTable has modules and configs under their hashes, for good.
	blobTable = "plugin_blobs"
)

// slotState is what a slot should be running.
type slotState struct {
	Active *Entry `json:"active"`
	Shadow *Entry `json:"shadow,omitempty"`
	// Seq is that of the newest entry.
	Seq uint64 `json:"seq"`
	// Files is the mark of the files that were last applied. It outlasts a load
	// or a rollback, which is why a restart does not undo them.
	Files string `json:"files"`
}

// get leaves into as it is if the key is absent.
func get(from *storage.Reader, table, key string, into any) error {
	data, err := from.Get(table, key)
	if errors.Is(err, storage.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return decode(table, key, data, into)
}

func decode(table, key string, data []byte, into any) error {
	if err := json.Unmarshal(data, into); err != nil {
		return fault.New(fault.DataLoss, "the stored record %s/%s is damaged; restore a backup: %w", table, key, err)
	}
	return nil
}

func put(tx *storage.Tx, table, key string, value any) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	tx.Put(table, key, data)
	return nil
}

func getState(from *storage.Reader, slot abi.Slot) (slotState, error) {
	var state slotState
	err := get(from, stateTable, string(slot), &state)
	return state, err
}

func entryKey(slot abi.Slot, seq uint64) string { return fmt.Sprintf("%s/%d", slot, seq) }

func getEntry(from *storage.Reader, slot abi.Slot, seq uint64) (*Entry, error) {
	var entry *Entry
	if err := get(from, historyTable, entryKey(slot, seq), &entry); err != nil {
		return nil, err
	}
	if entry == nil {
		return nil, fault.New(fault.DataLoss, "entry %d of the %s slot's history is missing from the store", seq, slot)
	}
	return entry, nil
}

// blob returns the module or config with a hash, and nil for the empty hash.
func (r *Registry) blob(ctx context.Context, sum string) (data []byte, err error) {
	if sum == "" {
		return nil, nil
	}
	err = r.opts.Store.View(ctx, func(from *storage.Reader) error {
		data, err = from.Get(blobTable, sum)
		return err
	})
	if errors.Is(err, storage.ErrNotFound) || err == nil && hash(data) != sum {
		return nil, fault.New(fault.DataLoss, "the stored module or config %s is missing or altered; load it again from its file", sum)
	}
	return data, err
}

// missingBlobs returns what the store lacks of a trial's module and config.
// It is asked ahead of the transaction, which should not read megabytes.
func (r *Registry) missingBlobs(ctx context.Context, t *Trial) (map[string][]byte, error) {
	missing := map[string][]byte{t.Version.ConfigHash: t.config}
	if !t.Version.Stock {
		missing[t.Version.Hash] = t.module
	}
	for sum := range missing {
		switch _, err := r.blob(ctx, sum); {
		case err == nil:
			delete(missing, sum)
		case fault.KindOf(err) != fault.DataLoss:
			return nil, err
		}
	}
	return missing, nil
}
