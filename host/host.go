// Package host is the Cortex server as a library: Open one, Serve, Close. It
// wires the packages below it together, and may import abi and storage.
package host

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/auditsink"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/host/internal/grants"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/host/internal/metrics"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/host/internal/retention"
	"github.com/cortex-host/cortex/storage"
)

// Options holds what a config file cannot. The zero value is fine.
type Options struct {
	// Ephemeral serves an empty store that is gone when the host closes.
	Ephemeral bool
	// Version is the release that status shows.
	Version string
	// Sinks get a copy of the audit log. Each name keys a saved cursor, so keep
	// it the same from run to run.
	Sinks map[string]auditsink.Sink
	// Getenv finds the keys, the operator token and the database URL. It
	// defaults to os.Getenv.
	Getenv func(string) string
	// Now is the clock of records, expiry and policies. It defaults to time.Now.
	Now func() time.Time
	// Logger defaults to none.
	Logger hclog.Logger
}

func (o Options) withDefaults() Options {
	o.Version = cmp.Or(o.Version, "devel")
	if o.Getenv == nil {
		o.Getenv = os.Getenv
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Logger == nil {
		o.Logger = hclog.NewNullLogger()
	}
	return o
}

// Host is an open store with its policies and listeners. It is safe for
// concurrent use.
type Host struct {
	cfg     *config.Config
	opts    Options
	started time.Time

	store    *storage.Store
	log      *audit.Log
	registry *registry.Registry
	identity *identity.Service
	grants   *grants.Service
	gate     *gate.Gate
	reads    *graph.Reads
	sweeper  *retention.Sweeper
	metrics  *metrics.Metrics

	tls                        *tls.Config
	grpcListener, httpListener net.Listener

	// closers undo Open, last first.
	closers []func() error
	// stopped ends Serve, which holds serving while it runs.
	stopped chan struct{}
	serving sync.Mutex
	closing sync.Once
}

// Open opens the store, loads the policies and binds both listeners. Nothing is
// answered until Serve. The context bounds the opening only.
func Open(ctx context.Context, cfg *config.Config, opts Options) (*Host, error) {
	h := &Host{cfg: cfg, opts: opts.withDefaults(), stopped: make(chan struct{})}
	h.started = h.opts.Now()
	// The store comes before the ports, so that a second host on the same data
	// directory is told just that.
	for _, step := range []func(context.Context) error{h.checkListeners, h.openStore, h.openPolicies, h.openAccess, h.listen} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, h.Close())
		}
	}
	h.store.Announce(h.describe)
	return h, nil
}

// GRPCAddr returns the address that the gRPC listener is bound to.
func (h *Host) GRPCAddr() string { return h.grpcListener.Addr().String() }

// HTTPAddr returns the address that the HTTP listener is bound to.
func (h *Host) HTTPAddr() string { return h.httpListener.Addr().String() }

// Reload looks at the watched files now, and waits until what has changed is in
// force. Its error tells of each file that was refused.
func (h *Host) Reload(ctx context.Context) error { return h.registry.Reload(ctx) }

// Close ends Serve if it is running, writes all that is queued, and closes the store.
func (h *Host) Close() (err error) {
	h.closing.Do(func() {
		close(h.stopped)
		h.serving.Lock()
		defer h.serving.Unlock()
		for _, undo := range slices.Backward(h.closers) {
			err = errors.Join(err, undo())
		}
	})
	return err
}

func (h *Host) onClose(undo func() error) { h.closers = append(h.closers, undo) }

// ready fails unless the policies are loaded and the log is writable.
func (h *Host) ready() error { return cmp.Or(h.log.Ready(), h.registry.Ready()) }
