package registry

import (
	"cmp"
	"context"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/textfile"
	"github.com/cortex-host/cortex/storage"
)

// History returns up to limit entries of a slot, newest first, starting at the
// Seq from, or at the newest if from is 0.
func (r *Registry) History(ctx context.Context, slot abi.Slot, from uint64, limit int) (entries []*Entry, err error) {
	err = r.opts.Store.View(ctx, func(store *storage.Reader) error {
		state, err := getState(store, slot)
		if from == 0 || from > state.Seq {
			from = state.Seq
		}
		for seq := from; err == nil && seq > 0 && len(entries) < limit; seq-- {
			var entry *Entry
			if entry, err = getEntry(store, slot, seq); err == nil {
				entries = append(entries, entry)
			}
		}
		return err
	})
	return entries, err
}

// TryVersion is Try for a version from the history, or "active". With a
// config, that takes the place of the version's own.
func (r *Registry) TryVersion(ctx context.Context, slot abi.Slot, version, configName string, config []byte) (*Trial, error) {
	_, entry, err := r.rollbackTarget(ctx, slot, version)
	if err != nil {
		return nil, err
	}
	t, err := r.unpack(ctx, entry.Version)
	if err != nil {
		return nil, err
	}
	var doc *textfile.Value
	if configName != "" || len(config) > 0 {
		if doc, err = t.configure(cmp.Or(configName, "config"), config); err != nil {
			return nil, err
		}
	}
	return t, r.loader.load(ctx, t, doc)
}

// rollbackTarget returns the active entry and the one that version names: an
// id or a prefix of one, "active", or "" for the step before.
func (r *Registry) rollbackTarget(ctx context.Context, slot abi.Slot, version string) (active, target *Entry, err error) {
	err = r.opts.Store.View(ctx, func(store *storage.Reader) error {
		state, err := getState(store, slot)
		if err != nil {
			return err
		}
		switch active = state.Active; {
		case strings.EqualFold(version, "active"):
			target = active
		case version != "":
			target, err = find(store, slot, state.Seq, strings.ToLower(version))
		case active.Back == 0:
			err = fault.New(fault.FailedPrecondition,
				"the %s slot has no earlier version to go back to; pick one from `cortex plugin history %s` with --to", slot, slot)
		default:
			target, err = getEntry(store, slot, active.Back)
		}
		return err
	})
	return active, target, err
}

// find returns the newest entry of the one version that starts with prefix.
func find(store *storage.Reader, slot abi.Slot, newest uint64, prefix string) (found *Entry, err error) {
	for seq := newest; seq > 0; seq-- {
		entry, err := getEntry(store, slot, seq)
		switch {
		case err != nil:
			return nil, err
		case entry.ID() == prefix:
			return entry, nil
		case !strings.HasPrefix(entry.ID(), prefix):
		case found == nil:
			found = entry
		case found.ID() != entry.ID():
			return nil, fault.Invalid("version", "%q could be %s or %s; give more of it", prefix, found.ID(), entry.ID())
		}
	}
	if found == nil {
		return nil, fault.New(fault.NotFound, "the %s slot has no version %q; see `cortex plugin history %s`", slot, prefix, slot)
	}
	return found, nil
}
