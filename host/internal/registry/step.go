package registry

import (
	"context"
	"errors"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

// errSuperfluous, from a step's apply, says that another host has made the
// same change. The step then writes nothing.
var errSuperfluous = errors.New("already done")

// step is one addition to a slot's history.
type step struct {
	who     caller.Caller
	action  string
	version Version
	blobs   map[string][]byte
	// apply gives the entry its place in the slot's state.
	apply func(*slotState, *Entry) error

	// entry is set once the step is written.
	entry *Entry
}

// commit writes a step for ctx's caller, and returns once it is in force here.
func (r *Registry) commit(ctx context.Context, t *Trial, action string, apply func(*slotState, *Entry) error) (*Entry, error) {
	blobs, err := r.missingBlobs(ctx, t)
	if err != nil {
		return nil, err
	}
	s := step{who: caller.From(ctx), action: action, version: t.Version, blobs: blobs, apply: apply}
	if err := r.write(ctx, &s); err != nil {
		return nil, err
	}
	return s.entry, nil
}

func (r *Registry) write(ctx context.Context, s *step) error {
	if err := r.opts.Store.Update(ctx, func(tx *storage.Tx) error { return r.stage(tx, s) }); err != nil {
		return err
	}
	r.announce(ctx, s)
	return nil
}

// stage puts a step and its audit record into a transaction.
func (r *Registry) stage(tx *storage.Tx, s *step) error {
	slot := s.version.Slot
	state, err := getState(&tx.Reader, slot)
	if err != nil {
		return err
	}
	rec := record(s.who, s.action, s.version)
	if state.Active != nil && s.action != actionShadowed {
		rec.With("previous_version", state.Active.ID())
	}
	state.Seq++
	entry := &Entry{Version: s.version, Seq: state.Seq, Action: s.action, By: actor(s.who), Time: r.opts.Now().UTC(), Reason: s.who.Reason}
	if err := s.apply(&state, entry); errors.Is(err, errSuperfluous) {
		return nil
	} else if err != nil {
		return err
	}
	for sum, data := range s.blobs {
		tx.Put(blobTable, sum, data)
	}
	s.entry = entry
	return errors.Join(
		put(tx, historyTable, entryKey(slot, entry.Seq), entry),
		put(tx, stateTable, string(slot), state),
		r.opts.Log.Append(tx, rec),
	)
}

// announce logs a written step. If another host's change holds the Snapshot
// back, it first waits for that.
func (r *Registry) announce(ctx context.Context, s *step) {
	if s.entry == nil {
		return
	}
	r.mu.Lock()
	held := r.mirror.late != nil
	r.mu.Unlock()
	if held {
		r.catchUp(ctx)
	}
	e := s.entry
	r.opts.Logger.Info("policy "+e.Action, "slot", e.Slot, "policy", e.Policy, "version", e.ID(), "source", e.Source, "by", e.By)
}
