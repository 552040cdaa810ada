package gate

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/audit"
)

// scope is the namespace policy's answer for the caller. Its lists are sorted.
type scope struct {
	audit.Namespaces
	// failure is set if the policy gave no answer.
	failure *abi.Decision
	took    time.Duration
}

// resolve asks the namespace policy, once per Pass. A caller without an id has
// no namespace, whatever "*" a policy's config holds.
func (p *Pass) resolve(ctx context.Context) *scope {
	if p.scope != nil {
		return p.scope
	}
	s := &scope{Namespaces: audit.Namespaces{Version: p.snap.Version(abi.SlotNamespace)}}
	p.scope = s
	if p.who.ID == "" {
		return s
	}
	start := time.Now()
	err := p.snap.Resolve(ctx, &abi.NamespaceRequest{Agent: p.who.ID, Roles: p.who.Roles, Time: p.now}, &s.NamespaceAnswer)
	s.took = time.Since(start)
	if err != nil {
		failure := failed(abi.SlotNamespace, err)
		s.NamespaceAnswer, s.failure = abi.NamespaceAnswer{}, &failure
		return s
	}
	if s.Default == "" && len(s.Writable) > 0 {
		s.Default = s.Writable[0]
	}
	s.Readable = slices.Sorted(slices.Values(s.Readable))
	s.Writable = slices.Sorted(slices.Values(s.Writable))
	return s
}

// reads reports whether a namespace is readable. Everyone reads global nodes.
func (s *scope) reads(namespace string) bool {
	_, found := slices.BinarySearch(s.Readable, namespace)
	return s.failure == nil && (found || namespace == "")
}

// writes reports whether a namespace is writable. No agent writes global nodes.
func (s *scope) writes(namespace string) bool {
	_, found := slices.BinarySearch(s.Writable, namespace)
	return found && namespace != ""
}

// describe notes in a record that the namespace policy was asked.
func (s *scope) describe(d *audit.Decision) {
	d.Slot, d.Version, d.Namespaces = abi.SlotNamespace, s.Version, &s.Namespaces
	d.Took += s.took
}

// judge decides by namespace alone. Only a stored node can be outside: to
// place a node needs no right to read there.
func (s *scope) judge(req *abi.Request, stored bool) abi.Decision {
	namespace := req.Resource.Namespace
	switch {
	case s.failure != nil:
		return *s.failure
	case stored && !s.reads(namespace):
		return deny(codeOutside, "the node is outside the caller's namespaces")
	case onlyReads(req.Action.Name) || s.writes(namespace):
		return allow(codeInside, "the node is inside the caller's namespaces")
	case req.Subject.ID == "":
		return anonymous()
	case namespace == "" && len(s.Writable) == 0:
		return deny(codeReadOnly, "the caller may write no namespace, and only the operator writes global nodes")
	case namespace == "":
		return deny(codeReadOnly, "only the operator writes global nodes")
	}
	return deny(codeReadOnly, fmt.Sprintf("the caller may not write namespace %q", namespace))
}

func onlyReads(action string) bool { return action == Read || action == Search || action == Export }

// DefaultNamespace returns where the caller's new nodes go unless they say.
func (p *Pass) DefaultNamespace(ctx context.Context) string {
	if p.who.Privileged() || !p.snap.NamespacesOn() {
		return ""
	}
	// Asked even with enforcement off, lest nodes made meanwhile stay global
	// once it is on again.
	return p.resolve(ctx).Default
}

// Namespaces returns the namespaces whose records in the log the caller reads,
// if it is confined. Weakened enforcement does not widen them.
func (p *Pass) Namespaces(ctx context.Context) (readable []string, confined bool) {
	if p.who.Privileged() || !p.snap.NamespacesOn() {
		return nil, false
	}
	return p.resolve(ctx).Readable, true
}
