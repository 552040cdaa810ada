package registry

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/watch"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/textfile"
)

// round is one look at all the files. What it finds changed is committed
// together, so that a mode and the namespaces that go with it arrive at once.
type round struct {
	*files
	who      caller.Caller
	starting bool
	read     map[string]*watch.File
	wait     time.Duration

	// verdicts has an entry for each part that is not waiting; nil is good.
	verdicts map[string]error
	// changed holds the marks of the parts whose changes are below.
	changed  map[string]string
	settings *settings
	roles    map[string][]string
	steps    []*step
	trials   []*Trial
}

// look returns how soon a file will have settled, or 0 if none is waiting.
// veto, which is for the start, sees the bad parts before anything is written.
func (f *files) look(ctx context.Context, veto func(map[string]error) error) (time.Duration, error) {
	f.looking.Lock()
	defer f.looking.Unlock()
	if err := f.life.Err(); err != nil {
		return 0, err
	}
	r := &round{files: f, who: caller.Job("reload"), read: map[string]*watch.File{}, verdicts: map[string]error{}, changed: map[string]string{}}
	if r.who.Reason = "the watched files changed"; veto != nil {
		r.who.Reason, r.starting = "the config at start", true
	}
	defer r.end()

	r.lookAtConfig()
	if f.good != nil {
		r.lookAtRoles()
		for _, slot := range slots {
			r.lookAtSlot(ctx, slot)
		}
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	if veto != nil {
		bad := maps.Clone(r.verdicts)
		maps.DeleteFunc(bad, func(_ string, err error) bool { return err == nil })
		if err := veto(bad); err != nil || r.wait > 0 {
			return r.wait, err
		}
	}
	err := r.commit(ctx)
	r.conclude(ctx)
	r.warn()
	return r.wait, err
}

func (r *round) end() {
	r.watcher.EndRound()
	for _, t := range r.trials {
		t.Close()
	}
}

func (r *round) file(path string, limit int64) *watch.File {
	if r.read[path] == nil {
		r.read[path] = r.watcher.Read(path, limit)
	}
	return r.read[path]
}

// due reports whether a part has new content to try, and else gives its verdict.
func (r *round) due(name, mark string, from ...*watch.File) bool {
	p := r.parts[name]
	for _, f := range from {
		if !f.Finished() && mark != p.accepted {
			if r.wait = max(r.wait, f.Wait); f.Wait == 0 {
				r.verdicts[name] = fault.New(fault.FailedPrecondition, "%s: a program still has the file open for writing, so it may be incomplete: let it finish, or close it", f.Path)
			}
			return false
		}
	}
	switch mark {
	case p.accepted:
		r.verdicts[name] = nil
	case p.refused:
		r.verdicts[name] = p.refusal
	default:
		return true
	}
	return false
}

// judge notes how trying a part's new content went, and reports whether it is good.
func (r *round) judge(name, mark string, err error) bool {
	if r.verdicts[name] = err; err == nil {
		r.changed[name] = mark
	} else if kind := fault.KindOf(err); kind == fault.InvalidArgument || kind == fault.FailedPrecondition {
		r.parts[name].refused, r.parts[name].refusal = mark, err
	}
	return err == nil
}

func (r *round) lookAtConfig() {
	if r.path == "" {
		if r.good != nil && r.due(configPart, "given") && r.judge(configPart, "given", nil) {
			r.settings = settingsOf(r.good)
		}
		r.noteRestart()
		return
	}
	file := r.file(r.path, textfile.MaxSize)
	mark := markOf(file.Sum)
	if !r.due(configPart, mark, file) {
		if file.Wait > 0 && mark != r.parts[configPart].accepted {
			r.readAhead(file)
		}
		r.noteRestart()
		return
	}
	next, err := readConfig(file)
	if r.emptyFromStart && blank(file) {
		next, err = r.started, nil
	}
	if !r.judge(configPart, mark, err) {
		return
	}
	r.emptyFromStart = next == r.started
	// A change of another section must not bring back settings that another
	// host has replaced.
	p := r.parts[configPart]
	if p.accepted == "" || settingsOf(next).mark() != settingsOf(r.good).mark() {
		r.settings = settingsOf(next)
	}
	// Until the commit, no content counts as dealt with, not even the old one.
	r.good, p.accepted = next, ""
	r.noteRestart()
}

// readAhead lets the files that a changing config names settle along with it.
func (r *round) readAhead(file *watch.File) {
	next, err := readConfig(file)
	if err != nil {
		return
	}
	if next.Access.RolesFile != "" {
		r.file(next.Access.RolesFile, textfile.MaxSize)
	}
	for _, slot := range slots {
		readSource(next, slot, r.file)
	}
	for _, f := range r.read {
		r.wait = max(r.wait, f.Wait)
	}
}

func (r *round) noteRestart() {
	var keys []string
	if r.good != nil && r.good != r.opts.Config {
		keys = needsRestart(r.started, r.good)
	}
	trusted, _ := signing.LoadPublicKeys(r.opts.Config.Plugins.TrustedKeys) // none differs too
	if key := "plugins.trusted_keys"; !slices.EqualFunc(trusted, r.loader.trusted, slices.Equal) && !slices.Contains(keys, key) {
		keys = append(keys, key)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(keys) > 0 && !slices.Equal(keys, r.restart) {
		r.opts.Logger.Warn("a restart is needed to apply a change of the config", "keys", keys)
	}
	r.restart = keys
}

func (r *round) lookAtRoles() {
	path := r.good.Access.RolesFile
	if path == "" {
		if r.due(rolesPart, "none") && r.judge(rolesPart, "none", nil) {
			r.roles = map[string][]string{}
		}
		return
	}
	file := r.file(path, textfile.MaxSize)
	if mark := markOf(file.Sum); r.due(rolesPart, mark, file) {
		roles, err := readRoles(file)
		if r.judge(rolesPart, mark, err) {
			r.roles = roles
		}
	}
}

func (r *round) lookAtSlot(ctx context.Context, slot abi.Slot) {
	name, s := string(slot), readSource(r.good, slot, r.file)
	mark := markOf(s.mark, s.candidate.Signature, s.err == nil)
	if !r.due(name, mark, s.files...) {
		return
	}
	if state := r.stored().slots[place(slot)]; s.err != nil || state.has(s) {
		r.judge(name, mark, s.err)
		return
	}
	t, err := r.loader.try(ctx, s.candidate, r.good.Access.Namespaces)
	var blobs map[string][]byte
	if err == nil {
		r.trials = append(r.trials, t)
		blobs, err = r.missingBlobs(ctx, t)
	}
	if !r.judge(name, mark, err) {
		return
	}
	r.steps = append(r.steps, &step{who: r.who, action: actionLoaded, version: t.Version, blobs: blobs, apply: func(state *slotState, e *Entry) error {
		if state.has(s) {
			return errSuperfluous
		}
		state.activate(e)
		state.Files, e.Files = s.mark, s.mark
		return nil
	}})
}

// has reports whether the files were applied already, whatever came after. A
// new signature counts only while the version that it is for is active.
func (state *slotState) has(s *source) bool {
	if state.Active == nil || state.Files != s.mark {
		return false
	}
	signature := s.candidate.Signature
	return state.Active.Files != s.mark || len(signature) == 0 || slices.Equal(signature, state.Active.Signature)
}
