package registry

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/watch"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/textfile"
)

// The parts that are applied or refused each by itself, beside the slots.
const (
	configPart = "config"
	rolesPart  = "roles"
)

// files applies changes in the watched files to the store.
type files struct {
	*Registry

	// looking guards all down to mu.
	looking sync.Mutex
	watcher *watch.Watcher
	// path is the config file, if there is one.
	path string
	// started is what it held at the start, before flags were applied.
	started *config.Config
	// good is its last good content, and nil while that is only in the store.
	good *config.Config
	// emptyFromStart is set while the file is empty and has never been more.
	emptyFromStart bool
	// parts is by Problem.Part.
	parts map[string]*part
	// again wakes follow when a look by somebody else leaves a file unsettled.
	again chan struct{}

	mu       sync.Mutex
	problems map[string]Problem
	restart  []string
	// named is [plugins] as last read, and warned what the log has been told.
	named             config.Plugins
	warned            []string
	reloads, failures uint64
}

// part remembers marks of content, so that each change is dealt with once.
type part struct {
	// accepted is the last good content. Refused is the present one, if it is
	// bad, and refusal the reason.
	accepted, refused string
	refusal           error
}

func newFiles(r *Registry) *files {
	f := &files{
		Registry: r, watcher: watch.New(r.opts.Config.Plugins.SettleTime.Std()), again: make(chan struct{}, 1),
		path: r.opts.Config.Path, started: r.opts.Config, good: r.opts.Config, problems: map[string]Problem{},
		parts: map[string]*part{configPart: {}, rolesPart: {}},
	}
	for _, slot := range slots {
		f.parts[string(slot)] = &part{}
	}
	return f
}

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
	return config.Config{Access: c.Access, Retention: c.Retention, Plugins: config.Plugins{
		Namespace: c.Plugins.Namespace, RBAC: c.Plugins.RBAC, Eviction: c.Plugins.Eviction,
	}}
}

// Reload looks at the watched files now, tries refused ones again, and waits
// for changed ones to settle. Its error tells of every file that is not in
// force; Status and the log do too.
func (r *Registry) Reload(ctx context.Context) error {
	f := r.files
	f.looking.Lock()
	for _, p := range f.parts {
		p.refused = ""
	}
	f.looking.Unlock()
	if err := f.settle(ctx, nil); err != nil {
		return err
	}
	var errs []error
	for _, problem := range r.Status().Problems {
		errs = append(errs, fault.New(fault.InvalidArgument, "%s", problem.Message))
	}
	return errors.Join(errs...)
}

// settle looks until no file is waiting, or leaves those that still are to follow.
func (f *files) settle(ctx context.Context, veto func(map[string]error) error) error {
	for range 4 {
		wait, err := f.look(ctx, veto)
		if err != nil || wait == 0 {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-f.life.Done():
			return f.life.Err()
		case <-time.After(wait):
		}
	}
	select {
	case f.again <- struct{}{}:
	default:
	}
	return nil
}

func (f *files) follow(ctx context.Context) {
	poll := f.opts.Config.Plugins.PollInterval.Std()
	// A copy sends an event for every block, and each look reads whole modules.
	pause := min(100*time.Millisecond, f.opts.Config.Plugins.SettleTime.Std())
	due := time.Now().Add(poll)
	timer := time.NewTimer(poll)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-f.again:
		case <-f.watcher.Changed():
		case <-timer.C:
			wait, _ := f.look(ctx, nil) // it is in Status and the log, and the next look tries again
			if wait == 0 || wait > poll {
				wait = poll
			}
			due = time.Now().Add(wait)
			timer.Reset(wait)
			continue
		}
		if time.Until(due) > pause {
			due = time.Now().Add(pause)
			timer.Reset(pause)
		}
	}
}

func (f *files) close() {
	f.looking.Lock()
	defer f.looking.Unlock()
	f.watcher.Close()
}

func (f *files) report(status *Status) {
	f.mu.Lock()
	defer f.mu.Unlock()
	status.NeedsRestart, status.Reloads, status.ReloadFailures = f.restart, f.reloads, f.failures
	for _, name := range slices.Sorted(maps.Keys(f.problems)) {
		problem := f.problems[name]
		status.Problems = append(status.Problems, problem)
		status.Warnings = append(status.Warnings, fmt.Sprintf("reload failed, so the last good %s stays: %s", partName(name), problem.Message))
	}
	if len(f.restart) > 0 {
		status.Warnings = append(status.Warnings, "a restart is needed to apply the change of "+strings.Join(f.restart, ", "))
	}
	status.Warnings = append(status.Warnings, f.weaknesses()...)
}

// weaknesses returns the warnings about the settings in force. It needs f.mu.
func (f *files) weaknesses() []string {
	c := *f.Config()
	c.Plugins = f.named
	return c.Warnings()
}

func partName(name string) string {
	switch name {
	case configPart:
		return "config"
	case rolesPart:
		return "roles file"
	}
	return name + " version"
}
