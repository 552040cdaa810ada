package storage

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// NodeQuery selects nodes. Its filters combine, and a zero one selects all.
type NodeQuery struct {
	Kind string
	// Tags must all be present.
	Tags []string
	// Namespaces selects the nodes in any of them; "" stands for global nodes.
	// Nil selects all, but an empty list selects none.
	Namespaces        []string
	Collection, Owner string
	// CreatedAfter and CreatedBefore are exclusive.
	CreatedAfter, CreatedBefore time.Time
	// Deleted selects soft-deleted nodes instead of live ones.
	Deleted    bool
	Descending bool
	// After continues from the last node of an earlier page.
	After Cursor
	// Limit does not limit if it is zero.
	Limit int
}

// Cursor is a node's place in the order of lists. The zero Cursor is the start,
// in either direction.
type Cursor struct {
	CreatedAt time.Time
	ID        uuid.UUID
}

// Cursor returns the After of the page that follows h.
func (h *Header) Cursor() Cursor { return Cursor{h.CreatedAt, h.ID} }

// timeSize is the length of the time at the start of a position.
const timeSize = 12

// position sorts as lists do: Unix seconds with the sign bit flipped,
// nanoseconds, and the id.
func (c Cursor) position() []byte {
	b := make([]byte, 0, timeSize+len(c.ID))
	b = binary.BigEndian.AppendUint64(b, uint64(c.CreatedAt.Unix())^(1<<63))
	b = binary.BigEndian.AppendUint32(b, uint32(c.CreatedAt.Nanosecond()))
	return append(b, c.ID[:]...)
}

func (s *Store) nodeTerm(deleted bool, kind byte, text string) backend.Term {
	if deleted {
		kind += termDeleted
	}
	return s.keyedTerm(kind, text)
}

func (s *Store) nodeIndexKeys(h *Header) [][]byte {
	keys := make([][]byte, 0, 5+len(h.Tags))
	position := h.Cursor().position()
	all := make([]byte, 0, cap(keys)*(backend.TermSize+len(position)))
	add := func(kind byte, text string) {
		start := len(all)
		all = append(binary.BigEndian.AppendUint64(all, uint64(s.nodeTerm(!h.DeletedAt.IsZero(), kind, text))), position...)
		keys = append(keys, all[start:len(all):len(all)])
	}
	add(termAll, "")
	add(termKind, h.Kind)
	add(termNamespace, h.Namespace)
	add(termCollection, h.Collection)
	add(termOwner, h.Owner)
	for _, tag := range h.Tags {
		add(termTag, tag)
	}
	return keys
}

func (s *Store) nodeGroups(q *NodeQuery) [][]backend.Term {
	var groups [][]backend.Term
	anyOf := func(kind byte, texts ...string) {
		terms := make([]backend.Term, len(texts))
		for i, text := range texts {
			terms[i] = s.nodeTerm(q.Deleted, kind, text)
		}
		slices.Sort(terms)
		groups = append(groups, slices.Compact(terms))
	}
	// Those that are likely to select least come first.
	for _, tag := range q.Tags {
		anyOf(termTag, tag)
	}
	if q.Owner != "" {
		anyOf(termOwner, q.Owner)
	}
	if q.Namespaces != nil {
		anyOf(termNamespace, q.Namespaces...)
	}
	if q.Kind != "" {
		anyOf(termKind, q.Kind)
	}
	if q.Collection != "" {
		anyOf(termCollection, q.Collection)
	}
	if groups == nil {
		anyOf(termAll, "")
	}
	return groups
}

func (q *NodeQuery) span() backend.Range {
	span := backend.Range{Descending: q.Descending}
	if !q.CreatedAfter.IsZero() {
		span.From = Cursor{CreatedAt: q.CreatedAfter.Add(time.Nanosecond)}.position()
	}
	if !q.CreatedBefore.IsZero() {
		span.To = Cursor{CreatedAt: q.CreatedBefore}.position()
	}
	if q.After.ID != uuid.Nil || !q.After.CreatedAt.IsZero() {
		span = past(span, q.After.position())
	}
	return span
}

// past narrows span to what comes after position.
func past(span backend.Range, position []byte) backend.Range {
	switch {
	case !span.Descending && bytes.Compare(position, span.From) >= 0:
		span.From = backend.After(position)
	case span.Descending && (span.To == nil || bytes.Compare(position, span.To) < 0):
		span.To = position
	}
	return span
}

// selects checks a header itself. An index is not sealed, so it must not be
// able to put a node into a namespace, and two texts may share a term.
func (q *NodeQuery) selects(h *Header) bool {
	for _, tag := range q.Tags {
		if !slices.Contains(h.Tags, tag) {
			return false
		}
	}
	return q.Deleted != h.DeletedAt.IsZero() &&
		(q.Kind == "" || q.Kind == h.Kind) &&
		(q.Collection == "" || q.Collection == h.Collection) &&
		(q.Owner == "" || q.Owner == h.Owner) &&
		(q.Namespaces == nil || slices.Contains(q.Namespaces, h.Namespace))
}

// manyNamespaces is the number above which it is cheaper to look at a header
// than to seek its position in each namespace's index.
const manyNamespaces = 4

// Headers returns the headers that q selects, ordered by creation time and id.
// A page shorter than q.Limit is the last.
func (r *Reader) Headers(q NodeQuery) ([]Header, error) {
	if q.Namespaces != nil && len(q.Namespaces) == 0 {
		return nil, nil
	}
	l := lookup{index: backend.NodeIndex, table: backend.Headers, groups: r.s.nodeGroups(&q), span: q.span(), limit: q.Limit}
	if len(q.Namespaces) > manyNamespaces && len(l.groups) > 1 {
		q := q
		q.Namespaces = nil
		l.loose = r.s.nodeGroups(&q)
	}
	return search(r, l, decodeHeader, q.selects)
}

// Nodes adds their bodies to headers that this Reader returned.
func (r *Reader) Nodes(headers []Header) ([]Node, error) {
	keys := make([][]byte, len(headers))
	for i := range headers {
		keys[i] = headers[i].ID[:]
	}
	bodies, err := r.getMany(backend.Bodies, keys)
	if err != nil {
		return nil, err
	}
	nodes := make([]Node, len(headers))
	for i := range headers {
		if nodes[i], err = decodeBody(&headers[i], bodies[i]); err != nil {
			return nil, err
		}
	}
	return nodes, nil
}

// HeadersByID returns the headers of those ids that exist, live or not.
func (r *Reader) HeadersByID(ids []uuid.UUID) (map[uuid.UUID]Header, error) {
	keys := make([][]byte, len(ids))
	for i := range ids {
		keys[i] = ids[i][:]
	}
	values, err := r.getMany(backend.Headers, keys)
	found := make(map[uuid.UUID]Header, len(ids))
	for i := 0; i < len(values) && err == nil; i++ {
		if values[i] != nil {
			found[ids[i]], err = decodeHeader(keys[i], values[i])
		}
	}
	return found, err
}

// NodeIDs returns the ids above after, of live and soft-deleted nodes, in order.
// A limit of zero does not limit.
func (r *Reader) NodeIDs(after uuid.UUID, limit int) ([]uuid.UUID, error) {
	return r.ids(backend.Headers, after, limit)
}
