// Package gate is the one place where access is decided: it asks the Wasm
// policies, applies grants and enforcement, and logs every answer. It holds no
// policy of its own, and denies whenever a policy fails. It may import abi,
// storage and the host's audit, grants, identity and registry packages.
package gate

import (
	"context"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/grants"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/host/internal/registry"
)

// The actions that the host asks about. Lifecycle verbs come from config.
const (
	Read    = "read"
	Search  = "search"
	Export  = "export"
	Write   = "write"
	Delete  = "delete"
	Restore = "restore"
	Purge   = "purge"
	Propose = "propose"
)

// Options holds what a Gate works with; all of it is required.
type Options struct {
	Registry *registry.Registry
	Log      *audit.Log
	Grants   *grants.Service
	Identity *identity.Service
	// Location is the time zone in which policies see the time.
	Location *time.Location
	Now      func() time.Time
	// Observe hears of each logged decision.
	Observe func(slot abi.Slot, effect abi.Effect, enforced bool, took time.Duration)
	Logger  hclog.Logger
}

// Gate is safe for concurrent use.
type Gate struct {
	opts Options
}

// New returns a Gate.
func New(opts Options) *Gate { return &Gate{opts: opts} }

// Pass is one request's way through the gate. All its decisions come from the
// same policy versions, settings and time. It serves one goroutine.
type Pass struct {
	*Options
	who    caller.Caller
	snap   *registry.Snapshot
	access *config.Access
	now    time.Time

	// confined and ruled say whether the namespace and rbac slots are asked
	// about this caller's nodes.
	confined, ruled bool
	scope           *scope
	// probes counts the questions that shape an answer without refusing it.
	probes *Filter
	// used holds the grants that this request has used on nodes. One request
	// may ask the same twice, and a one-use grant is good for all of it.
	used map[use]string
}

type use struct{ action, collection, owner, node string }

// Enter starts a Pass for the context's caller. Close it.
func (g *Gate) Enter(ctx context.Context) *Pass {
	p := &Pass{Options: &g.opts, who: caller.From(ctx), snap: g.opts.Registry.Acquire()}
	p.access = &p.snap.Config().Access
	p.now = g.opts.Now().In(g.opts.Location)
	if !p.who.Privileged() && p.access.Enforcement != config.EnforcementOff {
		p.confined = p.snap.NamespacesOn()
		p.ruled = p.access.Mode == config.ModeRBAC
	}
	return p
}

// Close logs the probes and lets go of the policy versions.
func (p *Pass) Close() {
	if p.probes != nil && p.probes.summary.Considered > 0 {
		if err := p.probes.Done(context.Background()); err != nil {
			p.Logger.Error("could not log decisions", "error", err)
		}
	}
	p.snap.Release()
}

// strict reports whether denials hold in every collection.
func (p *Pass) strict() bool {
	return p.access.Enforcement == config.EnforcementEnforce && len(p.access.EnforceOnly) == 0
}

// Caller returns who is asking.
func (p *Pass) Caller() caller.Caller { return p.who }

// Access returns the settings in force for this request. Never change them.
func (p *Pass) Access() *config.Access { return p.access }
