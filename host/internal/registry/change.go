package registry

import (
	"cmp"
	"context"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Try loads a candidate without putting it to use.
func (r *Registry) Try(ctx context.Context, c Candidate) (*Trial, error) {
	return r.loader.try(ctx, c, r.Config().Access.Namespaces)
}

// Activate makes a tried version the active one, on behalf of ctx's caller.
// Calls in flight finish on the old one.
func (r *Registry) Activate(ctx context.Context, t *Trial) (*Entry, error) {
	return r.commit(ctx, t, actionLoaded, func(state *slotState, e *Entry) error {
		state.activate(e)
		return nil
	})
}

// Shadow has a tried version run beside the active one, in place of any other shadow.
func (r *Registry) Shadow(ctx context.Context, t *Trial) (*Entry, error) {
	return r.commit(ctx, t, actionShadowed, func(state *slotState, e *Entry) error {
		state.Shadow = e
		return nil
	})
}

// Promote makes a slot's shadow active. Unless version is empty, the shadow must be it.
func (r *Registry) Promote(ctx context.Context, slot abi.Slot, version string) (*Entry, error) {
	shadow := r.stored().slots[place(slot)].Shadow
	if shadow == nil {
		return nil, noShadow(slot)
	}
	if !strings.HasPrefix(shadow.ID(), version) && !strings.HasPrefix(shadow.local().ID(), version) {
		return nil, fault.New(fault.FailedPrecondition, "the %s slot's shadow is %s, not %s", slot, shadow.ID(), version)
	}
	t, err := r.fetch(ctx, shadow.Version)
	if err != nil {
		return nil, err
	}
	defer t.Close()
	return r.commit(ctx, t, actionPromoted, func(state *slotState, e *Entry) error {
		if state.Shadow == nil || state.Shadow.Seq != shadow.Seq {
			return overtaken(slot)
		}
		state.activate(e)
		return nil
	})
}

// DiscardShadow stops a slot's shadow and returns it as it last was.
func (r *Registry) DiscardShadow(ctx context.Context, slot abi.Slot) (*Running, error) {
	last := r.Status().Slot(slot).Shadow
	if last == nil {
		return nil, noShadow(slot)
	}
	return last, r.opts.Store.Update(ctx, func(tx *storage.Tx) error {
		state, err := getState(&tx.Reader, slot)
		if err != nil {
			return err
		}
		if state.Shadow == nil || state.Shadow.Seq != last.Seq {
			return overtaken(slot)
		}
		state.Shadow = nil
		if err := put(tx, stateTable, string(slot), state); err != nil {
			return err
		}
		return r.opts.Log.Append(tx, record(caller.From(ctx), "shadow_discarded", last.Version))
	})
}

// Rollback makes a version from the history active. With none named it undoes
// the last change, and the next time the one before, so that a second rollback
// never brings back what the first one removed.
func (r *Registry) Rollback(ctx context.Context, slot abi.Slot, version string) (*Entry, error) {
	from, to, err := r.rollbackTarget(ctx, slot, version)
	if err != nil {
		return nil, err
	}
	t, err := r.fetch(ctx, to.Version)
	if err != nil {
		return nil, err
	}
	defer t.Close()
	return r.commit(ctx, t, actionRolledBack, func(state *slotState, e *Entry) error {
		if state.Active.Seq != from.Seq {
			return overtaken(slot)
		}
		if state.activate(e); version == "" {
			e.Back = to.Back
		}
		return nil
	})
}

// recordUpgrades enters in the history the stock versions that a new binary
// has changed, so that every version that a record names can be found there.
func (r *Registry) recordUpgrades(ctx context.Context) error {
	who := caller.Job("upgrade")
	who.Reason = "this release of Cortex has another stock module"
	for _, running := range r.Status().Slots {
		active := r.stored().slots[place(running.Slot)].Active
		if active.Hash == active.local().Hash || running.Active.Problem != "" {
			continue
		}
		step := step{who: who, action: actionUpgraded, version: active.local(), apply: func(state *slotState, e *Entry) error {
			if state.Active.Seq != active.Seq {
				return errSuperfluous
			}
			e.Back, e.Files, state.Active = active.Back, active.Files, e
			return nil
		}}
		if err := r.write(ctx, &step); err != nil {
			return err
		}
	}
	return nil
}

// activate puts e in place. Loading the active version once more adds no step
// for a rollback to undo.
func (s *slotState) activate(e *Entry) {
	if old := s.Active; old != nil {
		if e.Back = old.Seq; old.local().ID() == e.ID() {
			e.Back = old.Back
		}
	}
	if s.Shadow != nil && s.Shadow.local().ID() == e.ID() {
		s.Shadow = nil // it has nothing left to disagree with
	}
	s.Active = e
}

func record(who caller.Caller, action string, v Version) *audit.Record {
	rec := audit.New(who, "plugin."+action, string(v.Slot), audit.Success()).
		With("version", v.ID()).With("hash", v.Hash).With("policy", v.Policy).With("source", v.Source)
	for key, value := range map[string]string{"config_source": v.ConfigSource, "config_hash": v.ConfigHash, "signer": v.Signer} {
		if value != "" {
			rec.With(key, value)
		}
	}
	return rec
}

func actor(who caller.Caller) string { return cmp.Or(who.ID, string(who.Kind)) }

func noShadow(slot abi.Slot) error {
	return fault.New(fault.FailedPrecondition, "the %s slot has no shadow; start one with `cortex plugin load %s FILE --shadow`", slot, slot)
}

func overtaken(slot abi.Slot) error {
	return fault.New(fault.Aborted, "the %s slot was changed meanwhile; look at `cortex plugin list` and try again", slot)
}
