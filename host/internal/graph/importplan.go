package graph

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// plan is a batch of import items, checked and decided but not yet stored.
type plan struct {
	service *Service
	pass    *gate.Pass
	// headers holds the stored nodes that the batch names, and its own.
	headers map[uuid.UUID]*storage.Header
	steps   []step
}

// step is a node or an edge to store; with neither, a node that is there already.
type step struct {
	node *storage.Node
	edge *storage.Edge
}

func (s *Service) newPlan(ctx context.Context, pass *gate.Pass, items []*cortexv1.Item) (*plan, error) {
	named := idSet{}
	var ids []uuid.UUID
	for _, item := range items {
		for _, text := range [...]string{item.GetNode().GetId(), item.GetEdge().GetFrom(), item.GetEdge().GetTo()} {
			if text == "" {
				continue
			}
			if id, err := uuid.Parse(text); err == nil && !named.has(id) {
				named[id], ids = struct{}{}, append(ids, id)
			}
		}
	}
	stored, err := read(ctx, s, func(r *storage.Reader) (map[uuid.UUID]storage.Header, error) { return r.HeadersByID(ids) })
	p := &plan{service: s, pass: pass, headers: make(map[uuid.UUID]*storage.Header, len(ids))}
	for id, h := range stored {
		p.headers[id] = &h
	}
	return p, err
}

func (p *plan) add(ctx context.Context, item *cortexv1.Item) error {
	switch {
	case item.GetNode() != nil:
		return p.addNode(ctx, item.GetNode())
	case item.GetEdge() != nil:
		return p.addEdge(ctx, item.GetEdge())
	}
	return fault.Invalid("item", "is empty; give a node or an edge")
}

func (p *plan) addNode(ctx context.Context, m *cortexv1.Node) error {
	n, err := p.service.draft(ctx, p.pass, m)
	if err != nil {
		return err
	}
	if p.pass.Caller().Privileged() {
		if err := keepHistory(n, m); err != nil {
			return err
		}
	}
	if err := admit(ctx, p.pass, n); err != nil {
		return err
	}
	existing, ok := p.headers[n.ID]
	if !ok {
		p.headers[n.ID], p.steps = &n.Header, append(p.steps, step{node: n})
		return nil
	}
	// Another's node under this id is not the item: to say so would lose the item.
	if !sameResource(existing, &n.Header) {
		if readable, err := p.pass.CanRead(ctx, existing); !readable {
			return cmp.Or(err, errTaken(n.ID.String()))
		}
	}
	p.steps = append(p.steps, step{})
	return nil
}

// keepHistory takes over what the host would otherwise set, so that the
// operator's export and import give the same graph.
func keepHistory(n *storage.Node, m *cortexv1.Node) error {
	if m.GetVersion() != 0 {
		// An exported node without an owner had none.
		n.Version, n.Owner = m.GetVersion(), m.GetOwner()
	}
	n.State, n.AccessCount = cmp.Or(strings.ToUpper(m.GetState()), n.State), m.GetAccessCount()
	err := readTime("created_at", m.GetCreatedAt(), &n.CreatedAt)
	n.UpdatedAt = n.CreatedAt
	return cmp.Or(err,
		readTime("updated_at", m.GetUpdatedAt(), &n.UpdatedAt),
		readTime("last_accessed_at", m.GetLastAccessedAt(), &n.LastAccessedAt),
		readTime("deleted_at", m.GetDeletedAt(), &n.DeletedAt),
		checkName("state", n.State))
}

func (p *plan) addEdge(ctx context.Context, m *cortexv1.Edge) error {
	e, err := p.service.draftEdge(m)
	if err != nil {
		return err
	}
	if e.From, err = p.end(ctx, gate.Write, "from", m.GetFrom()); err != nil {
		return err
	}
	if e.To, err = p.end(ctx, gate.Read, "to", m.GetTo()); err != nil {
		return err
	}
	if e.From == e.To {
		return errSelfEdge()
	}
	if p.pass.Caller().Privileged() {
		err := errors.Join(readTime("created_at", m.GetCreatedAt(), &e.CreatedAt), readTime("decayed_at", m.GetDecayedAt(), &e.DecayedAt))
		if err != nil {
			return err
		}
	}
	p.steps = append(p.steps, step{edge: e})
	return nil
}

// end finds and decides one end of an edge. The operator's may be soft-deleted,
// as in an export, and needs no record beside the edge's own.
func (p *plan) end(ctx context.Context, action, field, text string) (uuid.UUID, error) {
	id, err := uuid.Parse(text)
	if err != nil {
		return id, fault.Invalid(field, "%.64q is not a UUID; give the whole id of a node", text)
	}
	switch h, ok := p.headers[id]; {
	case ok && p.pass.Caller().Privileged():
		return id, nil
	case ok && h.DeletedAt.IsZero():
		return id, dangling(field, text, p.pass.Node(ctx, action, h))
	}
	return id, dangling(field, text, gate.NoNode(id))
}
