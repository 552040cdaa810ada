package registry

import (
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// stored is a copy of the state table. What it points to never changes.
type stored struct {
	slots [len(slots)]slotState
	// settings is nil while the defaults have always been in force.
	settings *settings
	roles    map[string][]string
	damage   error
}

// mirror is the store's state, and how far this host is from running it.
type mirror struct {
	stored
	// failures holds the wanted versions that did not load, by id.
	failures map[string]*failure
	// late runs while the Snapshot is behind the store, and sets overdue.
	late    *time.Timer
	overdue bool
}

func (m *mirror) onTime() {
	if m.late != nil {
		m.late.Stop()
	}
	m.late, m.overdue = nil, false
}

func (r *Registry) stored() stored {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.mirror.stored
}

// observe is the store's callback. A version that this host loaded itself is
// at hand, so a local change is in force before its Update returns.
func (r *Registry) observe(changes []storage.Change, reset bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := &r.mirror
	if reset {
		m.stored = stored{}
	}
	for _, change := range changes {
		if err := m.apply(change); err != nil {
			m.damage = err
		}
	}
	clear(m.failures) // the change may have brought a signature or a module
	r.advance()
}

func (s *stored) apply(change storage.Change) error {
	var into any
	switch i := place(abi.Slot(change.Key)); {
	case i >= 0:
		s.slots[i], into = slotState{}, &s.slots[i]
	case change.Key == settingsKey:
		s.settings, into = nil, &s.settings
	case change.Key == rolesKey:
		s.roles, into = nil, &s.roles
	}
	if into == nil || change.Deleted {
		return nil
	}
	return decode(stateTable, change.Key, change.Value, into)
}

// advance publishes the stored state, as a whole. While an active version is
// still loading, the old Snapshot goes on for max_staleness; after that the
// slot denies. It needs r.mu.
func (r *Registry) advance() {
	if r.life.Err() != nil {
		return
	}
	m, old := &r.mirror, r.current.Load()
	next := &Snapshot{config: m.settings.over(r.opts.Config), roles: m.roles, replaced: make(chan struct{})}
	loading := false
	for i := range slots {
		loading = r.fill(next, i) || loading
	}
	if !loading {
		m.onTime()
	}
	select {
	case r.behind <- struct{}{}:
	default:
	}
	if loading && !m.overdue && m.damage == nil && old.unready == nil {
		next.free()
		r.startClock()
		return
	}
	for i := range slots {
		next.lanes[i].shadow = r.shadowFor(i, &next.lanes[i], &old.lanes[i])
	}
	next.namespacesOn = m.namespacesOn(next.config)
	r.publish(next)
}

// fill sets one lane of s, and reports whether its version is still loading.
func (r *Registry) fill(s *Snapshot, i int) (loading bool) {
	m, l := &r.mirror, &s.lanes[i]
	why := "it has no version yet"
	if active := m.slots[i].Active; m.damage != nil {
		why = m.damage.Error()
	} else if active != nil {
		l.version = active.local().ID()
		if l.plugin = r.loader.plugins.get(l.version); l.plugin != nil {
			return false
		}
		if failed := m.failures[l.version]; failed != nil {
			why = "version " + l.version + " does not load: " + failed.err.Error()
		} else {
			why, loading = "version "+l.version+" is still loading", true
		}
	}
	l.down = &sandbox.Fault{Code: sandbox.CodeUnavailable, Message: why}
	if s.unready == nil {
		// Agents see this text, so the cause is left to Status.
		s.unready = fault.New(fault.Unavailable, "the %s policy is not loaded; `cortex status` tells the operator why", slots[i])
	}
	return loading
}

func (r *Registry) startClock() {
	if r.mirror.late != nil {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(r.opts.Config.Storage.MaxStaleness.Std(), func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.mirror.late == timer {
			r.opts.Logger.Error("a newly active policy is not loaded within max_staleness; its slot denies until it is")
			r.mirror.overdue = true
			r.advance()
		}
	})
	r.mirror.late = timer
}

func (s *stored) namespacesOn(c *config.Config) bool {
	if c.Access.Mode != config.ModeRBAC {
		return c.Access.Mode == config.ModeNamespace
	}
	active := s.slots[namespaceSlot].Active
	loaded := active != nil && (!active.Stock || active.ConfigHash != "")
	return loaded || len(c.Access.Namespaces) > 0 || s.settings.Resolver
}
