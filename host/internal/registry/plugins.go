package registry

import (
	"sync"

	"github.com/cortex-host/cortex/host/sandbox"
)

// plugins holds each loaded version once, for as long as anything uses it.
type plugins struct {
	mu   sync.Mutex
	byID map[string]*plugin
	open sync.WaitGroup
}

// plugin is a loaded version. Whoever gets one releases it.
type plugin struct {
	*sandbox.Plugin
	id    string
	home  *plugins
	users int
}

// get returns a version, or nil if it is not loaded.
func (ps *plugins) get(id string) *plugin {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.byID[id]
	if p != nil {
		p.users++
	}
	return p
}

// add takes over a newly loaded version.
func (ps *plugins) add(id string, loaded *sandbox.Plugin) *plugin {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.byID[id]
	if p == nil {
		p = &plugin{Plugin: loaded, id: id, home: ps}
		ps.byID[id] = p
		ps.open.Add(1)
	} else {
		ps.open.Go(loaded.Close) // somebody else was quicker
	}
	p.users++
	return p
}

// release may be called on nil.
func (p *plugin) release() {
	if p == nil {
		return
	}
	p.home.mu.Lock()
	defer p.home.mu.Unlock()
	if p.users--; p.users > 0 {
		return
	}
	delete(p.home.byID, p.id)
	// The last user is often a request, which should not pay for this.
	go func() {
		defer p.home.open.Done()
		p.Close()
	}()
}

// wait returns once every plugin is closed.
func (ps *plugins) wait() { ps.open.Wait() }
