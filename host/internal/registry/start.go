package registry

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/textfile"
)

// start applies the files as they are. A bad one stops the start only if the
// store has no good version to keep.
func (f *files) start(ctx context.Context) error {
	before := f.stored()
	if err := f.chooseConfig(before.settings.orDefault()); err != nil {
		return err
	}
	starting := func(problems map[string]error) error {
		var errs []error
		for _, name := range slices.Sorted(maps.Keys(problems)) {
			if !f.hasGood(&before, name) {
				errs = append(errs, problems[name])
			}
		}
		return errors.Join(errs...)
	}
	if err := f.settle(ctx, starting); err != nil {
		return err
	}
	for i, state := range f.stored().slots {
		if state.Active == nil {
			return fault.New(fault.Unavailable, "the files of the %s slot keep changing; start again when they are written", slots[i])
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reloads = 0
	return nil
}

func (f *files) hasGood(before *stored, name string) bool {
	switch name {
	case configPart:
		return f.good == nil
	case rolesPart:
		return before.settings.orDefault().Access.RolesFile != ""
	}
	slot, _ := ParseSlot(name)
	return before.slots[place(slot)].Active != nil
}

// chooseConfig decides what a start without settings means. If the file that
// the stored ones came from has since been emptied or deleted, they stay.
func (f *files) chooseConfig(stored *settings) error {
	given, last := f.opts.Config, stored.Path
	path := given.Path
	if path == "" && len(differences("", live(given), live(config.Default()))) == 0 {
		path = last
	}
	if path == "" {
		return nil
	}
	file := f.watcher.Read(path, textfile.MaxSize)
	switch {
	case blank(file) && last != "" && stored.Guarded:
		return fault.New(fault.FailedPrecondition,
			"%s is gone or empty, and starting without it would turn off tokens or signatures: put it back, or name a config that says what is wanted", path)
	case blank(file) && last != "":
		f.path, f.good = path, nil
	case given.Path == "" && f.opts.Store.Stats().Backend != "bbolt":
		f.good = nil // one host without files must not open up all the others
		return nil
	case given.Path == "":
		f.opts.Logger.Warn("starting without a config file, so with the default settings; the last run had one", "file", last)
		return nil
	case blank(file):
		f.emptyFromStart = true
	}
	// Flags and the environment have not touched this copy.
	started, err := config.Parse(path, file.Data)
	if err != nil {
		return err
	}
	f.started = started
	if keys := differences("", live(given), live(started)); len(keys) > 0 {
		return fault.New(fault.Aborted, "%s: %s is not what was loaded: start again if the file has just changed, or clear Config.Path to set it in code",
			path, strings.Join(keys, ", "))
	}
	return nil
}

// live returns what a config sets of all that changes without a restart.
func live(c *config.Config) config.Config {
	named := func(s config.Slot) config.Slot {
		s.Limits = config.SandboxLimits{}
		return s
	}
	return config.Config{Access: c.Access, Retention: c.Retention, Plugins: config.Plugins{
		Namespace: named(c.Plugins.Namespace), RBAC: named(c.Plugins.RBAC), Eviction: named(c.Plugins.Eviction),
	}}
}
