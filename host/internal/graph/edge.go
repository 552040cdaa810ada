package graph

import (
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// CreateEdge implements the RPC.
func (s *Service) CreateEdge(ctx context.Context, req *cortexv1.CreateEdgeRequest) (*cortexv1.Edge, error) {
	m := req.GetEdge()
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.Edge, error) {
		e, err := s.draftEdge(m)
		if err != nil {
			return nil, err
		}
		from, err := s.loadLive(ctx, pass, gate.Write, "from", m.GetFrom())
		if err != nil {
			return nil, dangling("from", m.GetFrom(), err)
		}
		to, err := s.loadLive(ctx, pass, gate.Read, "to", m.GetTo())
		if err != nil {
			return nil, dangling("to", m.GetTo(), err)
		}
		if e.From, e.To = from.ID, to.ID; e.From == e.To {
			return nil, errSelfEdge()
		}
		var stored storage.Edge
		err = s.store.UpdateNodes(ctx, []uuid.UUID{e.From, e.To}, func(tx *storage.Tx) error {
			if err := unchanged(tx, &from.Header, &to.Header); err != nil {
				return err
			}
			stored, _, err = s.insertEdge(tx, pass, e)
			return err
		})
		if err != nil {
			return nil, err
		}
		if (m.GetId() != "" && stored.ID != e.ID) || (m.Weight != nil && stored.Weight != e.Weight) {
			return nil, fault.New(fault.AlreadyExists, "the nodes already have a %q edge with another id or weight; delete it first", e.Relation)
		}
		return edgeMessage(&stored), nil
	})
}

// draftEdge makes a new edge of what a caller may set, but for its ends.
func (s *Service) draftEdge(m *cortexv1.Edge) (*storage.Edge, error) {
	relation := strings.TrimSpace(m.GetRelation())
	if relation == "" {
		return nil, fault.Invalid("relation", "is missing; give a word such as \"depends_on\"")
	}
	id, err := newID(m.GetId())
	e := &storage.Edge{ID: id, Relation: relation, Weight: orDefault(m.Weight, 1), CreatedAt: s.now()}
	if err == nil {
		err = checkName("relation", relation)
	}
	if err == nil {
		err = checkShare("weight", e.Weight)
	}
	return e, err
}

// insertEdge stores an edge unless its like exists, and returns the stored one.
func (s *Service) insertEdge(tx *storage.Tx, pass *gate.Pass, e *storage.Edge) (stored storage.Edge, created bool, err error) {
	if stored, err = tx.FindEdge(e.From, e.To, e.Relation); !errors.Is(err, storage.ErrNotFound) {
		return stored, false, err
	}
	if _, err := tx.Edge(e.ID); err == nil {
		return stored, false, errTaken(e.ID.String())
	} else if !errors.Is(err, storage.ErrNotFound) {
		return stored, false, err
	}
	if err := tx.PutEdge(e); err != nil {
		return stored, false, err
	}
	return *e, true, s.log.Append(tx, DescribeEdge(record(pass, "edge.created", e.ID), e))
}

func (s *Service) removeEdge(tx *storage.Tx, pass *gate.Pass, e *storage.Edge) error {
	if err := tx.DeleteEdge(e.ID); err != nil {
		return err
	}
	return s.log.Append(tx, DescribeEdge(record(pass, "edge.deleted", e.ID), e))
}

// DescribeEdge adds to a record what it takes to make the edge again.
func DescribeEdge(rec *audit.Record, e *storage.Edge) *audit.Record {
	return rec.With("from", e.From.String()).With("to", e.To.String()).
		With("relation", e.Relation).With("weight", e.Weight).About(e.From, e.To)
}

// dangling makes a missing end bad input. One that the gate hides reads the same.
func dangling(field, id string, err error) error {
	missing, ok := errors.AsType[*fault.Error](err)
	if !ok || missing.Kind != fault.NotFound {
		return err
	}
	invalid := fault.Invalid(field, "node %s not found; create it before the edge", id)
	invalid.RecordID = missing.RecordID
	return invalid
}

func errSelfEdge() error {
	return fault.Invalid("to", "is the same node as from; an edge needs two nodes")
}

// DeleteEdge implements the RPC.
func (s *Service) DeleteEdge(ctx context.Context, req *cortexv1.DeleteEdgeRequest) (*cortexv1.DeleteEdgeResponse, error) {
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.DeleteEdgeResponse, error) {
		id, err := s.expand(ctx, "edge", "id", req.GetId(), (*storage.Reader).EdgeIDs, func(id uuid.UUID) (bool, error) {
			_, visible, err := s.loadEdge(ctx, pass, id)
			return visible, err
		})
		if err != nil {
			return nil, err
		}
		e, visible, err := s.loadEdge(ctx, pass, id)
		if err != nil {
			return nil, err
		}
		if !visible {
			return nil, fault.New(fault.NotFound, "edge %s not found", id)
		}
		if err := pass.Node(ctx, gate.Write, &e.from); err != nil {
			return nil, err
		}
		err = s.store.UpdateNodes(ctx, []uuid.UUID{e.From, e.To}, func(tx *storage.Tx) error {
			current, err := tx.Edge(id)
			if errors.Is(err, storage.ErrNotFound) || (err == nil && (current.From != e.From || current.To != e.To)) {
				return errStale
			}
			if err != nil {
				return err
			}
			if err := unchanged(tx, &e.from, &e.to); err != nil {
				return err
			}
			return s.removeEdge(tx, pass, &current)
		})
		if err != nil {
			return nil, err
		}
		return &cortexv1.DeleteEdgeResponse{Id: id.String()}, nil
	})
}

// linked is an edge with its ends.
type linked struct {
	storage.Edge
	from, to storage.Header
}

// loadEdge reads an edge and reports whether it exists for the caller.
func (s *Service) loadEdge(ctx context.Context, pass *gate.Pass, id uuid.UUID) (e linked, visible bool, err error) {
	err = s.store.View(ctx, func(r *storage.Reader) (err error) {
		if e.Edge, err = r.Edge(id); err != nil {
			return err
		}
		if e.from, err = r.Header(e.From); err != nil {
			return err
		}
		e.to, err = r.Header(e.To)
		return err
	})
	if errors.Is(err, storage.ErrNotFound) {
		return e, false, nil
	}
	if err != nil || !e.from.DeletedAt.IsZero() || !e.to.DeletedAt.IsZero() {
		return e, false, err
	}
	if visible, err = pass.CanRead(ctx, &e.from); !visible {
		return e, false, err
	}
	visible, err = pass.CanRead(ctx, &e.to)
	return e, visible, err
}
