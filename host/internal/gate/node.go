package gate

import (
	"context"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Node decides an action on a stored node. It answers NotFound, just as for a
// node that does not exist, if the node is outside the caller's namespaces.
func (p *Pass) Node(ctx context.Context, action string, h *storage.Header) error {
	return p.node(ctx, action, h, true)
}

// Place decides whether the caller may bring about a node like h, by creating
// it or by changing another.
func (p *Pass) Place(ctx context.Context, action string, h *storage.Header) error {
	return p.node(ctx, action, h, false)
}

func (p *Pass) node(ctx context.Context, action string, h *storage.Header, stored bool) error {
	// What the operator changes has its own record; what it reads gets one here.
	audited := p.who.Privileged() && onlyReads(action)
	if !p.confined && !p.ruled && !audited {
		return nil
	}
	req := p.request(action, resource(h))
	rec := p.record(req.Resource.ID, &req)
	d := rec.Decision
	if audited {
		d.Decision, d.Allow = unasked(), true
		return p.log(ctx, rec)
	}
	if p.confined {
		s := p.resolve(ctx)
		s.describe(d)
		d.Decision = s.judge(&req, stored)
		d.Allow = d.Effect == abi.Allow
		if stored && !s.reads(h.Namespace) && d.Enforced {
			// Agents read their own records, so this one says nothing of the node.
			d.Request.Resource = abi.Resource{ID: req.Resource.ID}
		}
		if d.Code == codeOutside && d.Enforced {
			if err := p.log(ctx, rec); err != nil {
				return err
			}
			hidden := NoNode(h.ID)
			hidden.RecordID = rec.ID.String()
			return hidden
		}
	}
	if p.ruled && (!p.confined || d.Allow) {
		d.Decision, d.Allow = abi.Decision{}, false
		asked := use{action, h.Collection, h.Owner, req.Resource.ID}
		if err := p.ask(ctx, rec, p.used[asked], false); err != nil {
			return err
		}
		if len(d.Grants) > 0 {
			if p.used == nil {
				p.used = map[use]string{}
			}
			p.used[asked] = d.Grants[0]
		}
	}
	return p.settle(ctx, rec)
}

// Move decides an update that changes what policies see of a node, after Node
// has allowed writing it as it was. The caller must be able to write it as it
// will be, and must not come to see it by a new kind or tag. Between collections,
// owners or namespaces, it must also be able to read it, to delete it unless it
// is its own, and must gain no right by the move.
func (p *Pass) Move(ctx context.Context, from, to *storage.Header) error {
	if err := p.Place(ctx, Write, to); err != nil {
		return err
	}
	if !p.ruled {
		return nil
	}
	moves := from.Collection != to.Collection || from.Owner != to.Owner || from.Namespace != to.Namespace
	actions := []string{Read, Search, Export}
	if moves {
		actions = append(actions, Delete, Restore, Purge)
	}
	takes := from.Owner != p.who.ID && (from.Collection != to.Collection || from.Owner != to.Owner)
	for _, action := range actions {
		had, err := p.can(ctx, action, from)
		if err != nil {
			return err
		}
		if had {
			continue
		}
		gains, err := p.can(ctx, action, to)
		if err != nil {
			return err
		}
		if gains || (action == Read && moves) || (action == Delete && takes) {
			if err := p.Node(ctx, action, from); err != nil {
				return err
			}
		}
	}
	return nil
}

// CanRead reports whether the caller may read a node, without refusing the
// request. All such questions of a Pass are logged as one record, with counts.
func (p *Pass) CanRead(ctx context.Context, h *storage.Header) (bool, error) {
	return p.can(ctx, Read, h)
}

func (p *Pass) can(ctx context.Context, action string, h *storage.Header) (bool, error) {
	if !p.confined && !p.ruled {
		return true, nil
	}
	if p.probes == nil {
		p.probes = p.Filter(Read, "probe")
		p.probes.probing = true
	}
	kept, err := p.probes.keep(ctx, action, []storage.Header{*h})
	return len(kept) == 1, err
}

// NoNode is the error for a node that does not exist for the caller.
func NoNode(id uuid.UUID) *fault.Error {
	return fault.New(fault.NotFound, "node %s not found", id)
}

// resource is a node as the rbac policy sees it: never its title, body or metadata.
func resource(h *storage.Header) abi.Resource {
	attrs := append(make(abi.Attrs, 0, 3), abi.Attr{Key: "kind", Value: abi.String(h.Kind)})
	if h.State != "" {
		attrs = append(attrs, abi.Attr{Key: "state", Value: abi.String(h.State)})
	}
	if len(h.Tags) > 0 {
		attrs = append(attrs, abi.Attr{Key: "tags", Value: abi.Strings(h.Tags...)})
	}
	return abi.Resource{Type: h.Collection, ID: h.ID.String(), Owner: h.Owner, Namespace: h.Namespace, Attrs: attrs}
}
