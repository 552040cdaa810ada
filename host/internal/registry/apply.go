package registry

import (
	"context"
	"slices"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// commit writes all that a round found changed, in one transaction.
func (r *round) commit(ctx context.Context) error {
	var changedSettings *audit.Record
	var changedRoles bool
	var err error
	if r.settings != nil || r.roles != nil || len(r.steps) > 0 {
		err = r.opts.Store.Update(ctx, func(tx *storage.Tx) (err error) {
			if r.settings != nil {
				changedSettings, err = r.stageSettings(tx, r.who, r.settings)
			}
			if r.roles != nil && err == nil {
				changedRoles, err = r.stageRoles(tx, r.who, r.roles)
			}
			for i := 0; i < len(r.steps) && err == nil; i++ {
				err = r.stage(tx, r.steps[i])
			}
			return err
		})
	}
	for name, mark := range r.changed {
		if r.verdicts[name] = err; err == nil {
			r.parts[name].accepted = mark
		}
	}
	if err != nil {
		return err
	}
	applied := uint64(0)
	if changedSettings != nil {
		applied++
		r.opts.Logger.Info("settings applied", "changed", changedSettings.Details["changed"],
			"mode", r.settings.Access.Mode, "enforcement", r.settings.Access.Enforcement)
	}
	if changedRoles {
		applied++
		r.opts.Logger.Info("roles file loaded", "subjects", len(r.roles))
	}
	for _, s := range r.steps {
		if r.announce(ctx, s); s.entry != nil {
			applied++
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reloads += applied
	return nil
}

// warn logs each weakness of the settings when it appears, whichever host
// brought it about.
func (r *round) warn() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.good != nil {
		r.named = r.good.Plugins
	}
	now := r.weaknesses()
	for _, warning := range now {
		if !r.starting && !slices.Contains(r.warned, warning) { // the host gives those of the start
			r.opts.Logger.Warn(warning)
		}
	}
	r.warned = now
}

// conclude brings the problems up to date, and tells of each new one once.
func (r *round) conclude(ctx context.Context) {
	for name, err := range r.verdicts {
		r.mu.Lock()
		old, had := r.problems[name]
		news := err != nil && old.Message != err.Error()
		switch {
		case err == nil:
			delete(r.problems, name)
		case news:
			r.problems[name] = Problem{Part: name, Message: err.Error(), Since: r.opts.Now()}
			r.failures++
		}
		r.mu.Unlock()

		if err == nil && had {
			r.opts.Logger.Info("a watched file is good again", "part", name)
		}
		if news {
			r.opts.Logger.Error("reload failed, so the last good "+partName(name)+" stays", "error", err)
			rec := audit.New(r.who, "config.reload_failed", name, audit.Failure(string(fault.KindOf(err)), err.Error()))
			if err := r.opts.Log.Write(ctx, rec); err != nil {
				r.opts.Logger.Error("could not record a failed reload", "error", err)
			}
		}
	}
}
