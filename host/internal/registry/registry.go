// Package registry knows which policy versions and settings are in force. It
// keeps them in the store, mirrors the store into immutable snapshots, and
// applies the operator's commands and the watched files to the store. So hosts
// that share a store agree. It may import storage, abi, the sandbox, and the
// host's config, audit and watch packages.
package registry

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/storage"
)

// Options holds what a Registry works with; all of it is required.
type Options struct {
	Config  *config.Config
	Store   *storage.Store
	Log     *audit.Log
	Runtime *sandbox.Runtime
	Now     func() time.Time
	Logger  hclog.Logger
}

// Registry is safe for concurrent use.
type Registry struct {
	opts    Options
	loader  *loader
	files   *files
	current atomic.Pointer[Snapshot]

	// life ends at Close, which then waits for jobs.
	life context.Context
	stop context.CancelFunc
	jobs sync.WaitGroup

	// fetching is held while versions are loaded from the store.
	fetching sync.Mutex
	// behind wakes the job that does so.
	behind chan struct{}

	mu     sync.Mutex
	mirror mirror
}

// Open applies what has changed in the files since the last run, loads the
// active versions, and starts following both. A stored version that this host
// cannot run does not stop it: the slot denies and Ready fails, so that the
// operator can load another.
func Open(ctx context.Context, opts Options) (*Registry, error) {
	loader, err := newLoader(opts.Config, opts.Runtime)
	if err != nil {
		return nil, err
	}
	r := &Registry{opts: opts, loader: loader, behind: make(chan struct{}, 1)}
	r.life, r.stop = context.WithCancel(context.WithoutCancel(ctx))
	r.mirror.failures = map[string]*failure{}
	r.current.Store(emptySnapshot(opts.Config, "the host is starting"))
	r.files = newFiles(r)
	if err := r.start(ctx); err != nil {
		r.Close()
		return nil, err
	}
	r.jobs.Go(r.followStore)
	r.jobs.Go(func() { r.files.follow(r.life) })
	return r, nil
}

func (r *Registry) start(ctx context.Context) error {
	if err := r.opts.Store.Watch(stateTable, r.observe); err != nil {
		return err
	}
	if err := r.stored().damage; err != nil {
		return err
	}
	if err := r.files.start(ctx); err != nil {
		return err
	}
	r.catchUp(ctx)
	return errors.Join(ctx.Err(), r.recordUpgrades(ctx))
}

// Close stops following, and waits until every Snapshot has been released and
// every plugin is closed. Later snapshots deny everything.
func (r *Registry) Close() {
	r.mu.Lock()
	r.stop()
	r.mirror.onTime()
	r.publish(emptySnapshot(r.current.Load().config, "the host is stopping"))
	r.mu.Unlock()
	r.jobs.Wait()
	r.files.close()
	r.loader.plugins.wait()
}

// Ready fails while a slot cannot answer: its active version does not load
// here, or another host activated one over max_staleness ago that is still
// loading. It costs one atomic load.
func (r *Registry) Ready() error { return r.current.Load().unready }

// FileRoles returns the roles file's roles by subject. Never change them.
func (r *Registry) FileRoles() map[string][]string { return r.current.Load().roles }

// Config returns the config with the live [access] and [retention]. Never change it.
func (r *Registry) Config() *config.Config { return r.current.Load().config }
