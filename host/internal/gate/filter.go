package gate

import (
	"context"
	"slices"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/storage"
)

// Filter decides one action on many nodes and logs one record, with counts.
// Nothing that it kept may reach the caller before Done has succeeded.
type Filter struct {
	pass           *Pass
	action, target string
	// probing marks questions whose "no" refuses nothing, and so is no denial.
	probing bool

	summary audit.Summary
	// waived counts the denials that were not enforced.
	waived int
	// outside is set when the caller asked for a namespace that it cannot read.
	outside bool
	grants  []string
	took    time.Duration

	requests  []abi.Request
	decisions []abi.Decision
}

// Filter starts filtering; target says what is being listed, such as "nodes".
func (p *Pass) Filter(action, target string) *Filter {
	return &Filter{pass: p, action: action, target: target}
}

// Open reports whether the Filter keeps every node unasked.
func (f *Filter) Open() bool { return !f.pass.confined && !f.pass.ruled }

// Narrow limits a query to the namespaces in which Keep could keep anything,
// so that an index skips the rest. It reports false if none is left.
func (f *Filter) Narrow(ctx context.Context, q *storage.NodeQuery) bool {
	p := f.pass
	if !p.confined || !p.strict() {
		return true
	}
	s := p.resolve(ctx)
	if q.Namespaces == nil {
		q.Namespaces = slices.Compact(append([]string{""}, s.Readable...))
	}
	q.Namespaces = slices.DeleteFunc(slices.Clone(q.Namespaces), func(name string) bool { return !s.reads(name) })
	f.outside = len(q.Namespaces) == 0
	return !f.outside
}

// Keep returns the nodes that pass, in order, reusing the slice.
func (f *Filter) Keep(ctx context.Context, nodes []storage.Header) ([]storage.Header, error) {
	return f.keep(ctx, f.action, nodes)
}

func (f *Filter) keep(ctx context.Context, action string, nodes []storage.Header) ([]storage.Header, error) {
	p := f.pass
	var s *scope
	if p.confined {
		// Hidden nodes are not even counted, since agents read their own records.
		s = p.resolve(ctx)
		all := len(nodes)
		nodes = slices.DeleteFunc(nodes, func(h storage.Header) bool {
			return !s.reads(h.Namespace) && p.access.Enforced(h.Collection)
		})
		if s.failure != nil && len(nodes) < all {
			return nil, f.refuse(ctx, *s.failure)
		}
	}
	failure := f.decide(ctx, action, nodes)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	kept := nodes[:0]
	for i, h := range nodes {
		allowed := s == nil || s.reads(h.Namespace)
		if allowed && p.ruled {
			allowed = failure == nil && f.allows(i)
		}
		f.summary.Considered++
		if allowed {
			f.summary.Allowed++
		} else if f.summary.Denied++; !p.access.Enforced(h.Collection) {
			f.waived++
		} else if failure != nil {
			return nil, f.refuse(ctx, *failure)
		} else {
			continue
		}
		kept = append(kept, h)
	}
	return kept, nil
}

// decide asks the rbac policy about all the nodes in one call. It returns the
// denial that covers them all if the policy fails.
func (f *Filter) decide(ctx context.Context, action string, nodes []storage.Header) *abi.Decision {
	p := f.pass
	if !p.ruled || len(nodes) == 0 || p.who.ID == "" {
		return nil
	}
	f.requests = f.requests[:0]
	for i := range nodes {
		f.requests = append(f.requests, p.request(action, resource(&nodes[i])))
	}
	f.decisions = slices.Grow(f.decisions[:0], len(nodes))[:len(nodes)]
	start := time.Now()
	err := p.snap.DecideBatch(ctx, f.requests, f.decisions)
	f.took += time.Since(start)
	if err != nil {
		failure := failed(abi.SlotRBAC, err)
		return &failure
	}
	return nil
}

// allows reads the i-th answer of the last batch. One-use grants do not count
// here: a list would spend them on whatever came first.
func (f *Filter) allows(i int) bool {
	if f.pass.who.ID == "" {
		return false
	}
	if effect := f.decisions[i].Effect; effect != abi.NoRule {
		return effect == abi.Allow
	}
	grant, ok := f.pass.Grants.Match(&f.requests[i], false)
	if ok && !slices.Contains(f.grants, grant) {
		f.grants = append(f.grants, grant)
	}
	return ok
}
