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
