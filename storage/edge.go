package storage

import (
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Edge links two nodes. No two edges have the same From, To and Relation.
type Edge struct {
	ID, From, To uuid.UUID
	Relation     string
	Weight       float64
	// DecayedAt is when Weight was last lowered for its age, if ever.
	CreatedAt, DecayedAt time.Time
}

// Direction says which of a node's edges to list.
type Direction int

// The directions.
const (
	Both Direction = iota
	Outgoing
	Incoming
)

// Edge returns an edge, or ErrNotFound.
func (r *Reader) Edge(id uuid.UUID) (Edge, error) {
	plain, err := r.get(backend.Edges, id[:])
	switch {
	case err != nil:
		return Edge{}, err
	case plain == nil:
		return Edge{}, ErrNotFound
	}
	return decodeEdge(id[:], plain)
}

// Edges returns the edges with ids above after, in id order. A limit of zero
// does not limit.
func (r *Reader) Edges(after uuid.UUID, limit int) ([]Edge, error) {
	return list(r, backend.Edges, idsAfter(after, limit), decodeEdge)
}

// EdgeIDs is Edges with ids alone.
func (r *Reader) EdgeIDs(after uuid.UUID, limit int) ([]uuid.UUID, error) {
	return r.ids(backend.Edges, after, limit)
}

// EdgesOf is Edges for those of one node.
func (r *Reader) EdgesOf(node uuid.UUID, direction Direction, after uuid.UUID, limit int) ([]Edge, error) {
	var terms []backend.Term
	if direction != Incoming {
		terms = append(terms, r.s.keyedTerm(termFrom, string(node[:])))
	}
	if direction != Outgoing {
		terms = append(terms, r.s.keyedTerm(termTo, string(node[:])))
	}
	l := lookup{index: backend.EdgeIndex, table: backend.Edges, groups: [][]backend.Term{terms}, span: idsAfter(after, 0), limit: limit}
	return search(r, l, decodeEdge, func(e *Edge) bool {
		return (direction != Incoming && e.From == node) || (direction != Outgoing && e.To == node)
	})
}

// FindEdge returns the one edge of a relation between two nodes, or ErrNotFound.
func (r *Reader) FindEdge(from, to uuid.UUID, relation string) (Edge, error) {
	want := triple(from, to, relation)
	ids, err := r.edgesThatMayBe(want)
	if err != nil {
		return Edge{}, err
	}
	for _, id := range ids {
		e, err := r.Edge(id)
		if err == nil && e.From == from && e.To == to && e.Relation == relation {
			return e, nil
		}
		if errors.Is(err, ErrNotFound) && r.tx != nil && r.tx.wrote(backend.Edges, id[:]) {
			continue
		}
		if errors.Is(err, ErrNotFound) {
			return Edge{}, damaged(rowName(backend.Edges, id[:]), errMissing)
		}
		if err != nil {
			return Edge{}, err
		}
	}
	return Edge{}, ErrNotFound
}

func (r *Reader) edgesThatMayBe(want string) ([]uuid.UUID, error) {
	if r.tx != nil {
		if ids, ok := r.tx.triples[want]; ok {
			return ids, nil
		}
	}
	positions, err := r.b.Match(backend.EdgeIndex, [][]backend.Term{{r.s.keyedTerm(termTriple, want)}}, backend.Range{})
	if err != nil {
		return nil, err
	}
	ids := make([]uuid.UUID, len(positions))
	for i, position := range positions {
		copy(ids[i][:], position)
	}
	if r.tx != nil {
		r.tx.setTriple(want, ids)
	}
	return ids, nil
}

func (tx *Tx) setTriple(key string, ids []uuid.UUID) {
	if tx.triples == nil {
		tx.triples = map[string][]uuid.UUID{}
	}
	tx.triples[key] = ids
}

func triple(from, to uuid.UUID, relation string) string {
	return string(from[:]) + string(to[:]) + relation
}

// PutEdge creates or replaces an edge, exactly as given. It does not check
// that the nodes exist.
func (tx *Tx) PutEdge(e *Edge) error {
	old, err := tx.Edge(e.ID)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	isNew := err != nil
	if isNew || old.From != e.From || old.To != e.To || old.Relation != e.Relation {
		switch _, err := tx.FindEdge(e.From, e.To, e.Relation); {
		case err == nil:
			return fault.New(fault.AlreadyExists, "an edge %q from %s to %s already exists", e.Relation, e.From, e.To)
		case !errors.Is(err, ErrNotFound):
			return err
		}
		var before [][]byte
		if isNew {
			tx.counted.Edges++
		} else {
			before = tx.s.edgeIndexKeys(&old)
		}
		tx.reindex(backend.EdgeIndex, before, tx.s.edgeIndexKeys(e))
		tx.setTriple(triple(e.From, e.To, e.Relation), []uuid.UUID{e.ID})
	}
	tx.put(backend.Edges, idKey(e.ID), encodeEdge(e))
	return nil
}

// DeleteEdge removes an edge, or returns ErrNotFound.
func (tx *Tx) DeleteEdge(id uuid.UUID) error {
	old, err := tx.Edge(id)
	if err != nil {
		return err
	}
	tx.reindex(backend.EdgeIndex, tx.s.edgeIndexKeys(&old), nil)
	tx.counted.Edges--
	tx.del(backend.Edges, idKey(id))
	return nil
}

// edgeIndexKeys are keyed terms, so that they do not show which nodes are linked.
func (s *Store) edgeIndexKeys(e *Edge) [][]byte {
	return [][]byte{
		backend.IndexKey(s.keyedTerm(termFrom, string(e.From[:])), e.ID[:]),
		backend.IndexKey(s.keyedTerm(termTo, string(e.To[:])), e.ID[:]),
		backend.IndexKey(s.keyedTerm(termTriple, triple(e.From, e.To, e.Relation)), e.ID[:]),
	}
}
