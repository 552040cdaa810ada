package storage

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
)

// graphModel is a store as two maps.
type graphModel struct {
	*rand.Rand
	t     *testing.T
	nodes map[uuid.UUID]Node
	edges map[uuid.UUID]Edge
}

func oneOf[T any](m *graphModel, choices ...T) T { return choices[m.IntN(len(choices))] }

func (m *graphModel) id() uuid.UUID { return uuid.UUID{byte(m.IntN(6) * 51), 15: byte(1 + m.IntN(5))} }

// Times tie, and lie outside what nanoseconds since 1970 can hold.
func (m *graphModel) time() time.Time {
	return oneOf(m, sampleTime, sampleTime.Add(1), sampleTime.Add(time.Hour), time.Unix(0, 0).UTC(),
		time.Date(1500, 1, 1, 0, 0, 0, 0, time.UTC), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC))
}

func (m *graphModel) tags() []string {
	return oneOf(m, nil, []string{"a"}, []string{"b", "a"}, []string{"b", "b"}, []string{""})
}

func (m *graphModel) node() Node {
	return Node{
		Header: Header{
			ID: m.id(), Kind: oneOf(m, "a", "b"), Tags: m.tags(), Importance: oneOf(m, 0, 0.25), State: oneOf(m, "", "ACTIVE"),
			Namespace: oneOf(m, "", "a", "b"), Collection: oneOf(m, "a", "b"), Owner: oneOf(m, "", "a"), Version: m.Uint64(),
			CreatedAt: m.time(), UpdatedAt: m.time(), LastAccessedAt: m.time(), AccessCount: m.Uint64N(3),
			DeletedAt: oneOf(m, time.Time{}, time.Time{}, sampleTime),
		},
		Title: oneOf(m, "", "t"), Body: oneOf(m, "", "b\x00\xff"),
		Metadata: oneOf(m, nil, map[string]string{"": "", "k": "v"}),
	}
}

// same may run on the committer's goroutine, so it does not end the test.
func (m *graphModel) same(what any, got, want any, err error) {
	m.t.Helper()
	g, w := reflect.ValueOf(got), reflect.ValueOf(want)
	if bothEmpty := g.Kind() == reflect.Slice && g.Len()+w.Len() == 0; err != nil || (!bothEmpty && !reflect.DeepEqual(got, want)) {
		m.t.Errorf("%+v: %v\n got %+v\nwant %+v", what, err, got, want)
	}
}

func (m *graphModel) change(tx *Tx) {
	n := m.node()
	old, exists := m.nodes[n.ID]
	e := Edge{m.id(), oneOf(m, n.ID, uuid.Max), oneOf(m, n.ID, uuid.Max), oneOf(m, "a", "b"), m.Float64(), m.time(), m.time()}
	switch m.IntN(8) {
	case 0:
		m.same("PutHeader finds it", !errors.Is(tx.PutHeader(&n.Header), ErrNotFound), exists, nil)
		if old.Header = n.Header; exists {
			m.nodes[n.ID] = old
		}
	case 1:
		m.same("DeleteNode finds it", !errors.Is(tx.DeleteNode(n.ID), ErrNotFound), exists, nil)
		delete(m.nodes, n.ID)
	case 2:
		_, exists = m.edges[e.ID]
		m.same("DeleteEdge finds it", !errors.Is(tx.DeleteEdge(e.ID), ErrNotFound), exists, nil)
		delete(m.edges, e.ID)
	case 3, 4:
		twin, taken := m.find(e)
		taken = taken && twin.ID != e.ID
		m.same("PutEdge refuses it", fault.KindOf(tx.PutEdge(&e)) == fault.AlreadyExists, taken, nil)
		if !taken {
			m.edges[e.ID] = e
		}
	default:
		m.same("PutNode", true, true, tx.PutNode(&n))
		m.nodes[n.ID] = n
	}
	m.comparePoints(&tx.Reader, n.ID, e)
}

func (m *graphModel) find(like Edge) (Edge, bool) {
	for _, e := range m.edges {
		if e.From == like.From && e.To == like.To && e.Relation == like.Relation {
			return e, true
		}
	}
	return Edge{}, false
}

func unlessMissing(err error) error {
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func (m *graphModel) comparePoints(r *Reader, id uuid.UUID, like Edge) {
	n, err := r.Node(id)
	m.same("Node", n, m.nodes[id], unlessMissing(err))
	e, err := r.Edge(like.ID)
	m.same("Edge", e, m.edges[like.ID], unlessMissing(err))
	e, err = r.FindEdge(like.From, like.To, like.Relation)
	twin, _ := m.find(like)
	m.same("FindEdge", e, twin, unlessMissing(err))

	want := Counts{Edges: int64(len(m.edges))}
	for _, n := range m.nodes {
		if n.DeletedAt.IsZero() {
			want.Live++
		} else {
			want.Deleted++
		}
	}
	counts, err := r.Counts()
	m.same("Counts", counts, want, err)
}

func byID(a, b uuid.UUID) int { return bytes.Compare(a[:], b[:]) }

func (m *graphModel) selected(q NodeQuery) []Node {
	want := slices.DeleteFunc(slices.Collect(maps.Values(m.nodes)), func(n Node) bool {
		return q.Deleted == n.DeletedAt.IsZero() || n.Kind != cmp.Or(q.Kind, n.Kind) || n.Owner != cmp.Or(q.Owner, n.Owner) ||
			n.Collection != cmp.Or(q.Collection, n.Collection) ||
			(q.Namespaces != nil && !slices.Contains(q.Namespaces, n.Namespace)) ||
			slices.ContainsFunc(q.Tags, func(tag string) bool { return !slices.Contains(n.Tags, tag) }) ||
			!n.CreatedAt.After(q.CreatedAfter) || (!q.CreatedBefore.IsZero() && !n.CreatedAt.Before(q.CreatedBefore))
	})
	slices.SortFunc(want, func(a, b Node) int { return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), byID(a.ID, b.ID)) })
	if q.Descending {
		slices.Reverse(want)
	}
	return want
}

func (m *graphModel) compareQuery(r *Reader) (matched int) {
	q := NodeQuery{
		Kind: oneOf(m, "", "", "a"), Tags: oneOf(m, nil, m.tags()), Collection: oneOf(m, "", "", "b"), Owner: oneOf(m, "", "", "a"),
		Namespaces:   oneOf(m, nil, nil, []string{}, []string{""}, []string{"b", "", "b", "z"}, []string{"v", "w", "x", "y", "a"}),
		CreatedAfter: oneOf(m, time.Time{}, time.Time{}, m.time()), CreatedBefore: oneOf(m, time.Time{}, time.Time{}, m.time()),
		Deleted: m.IntN(4) == 0, Descending: m.IntN(2) == 0, Limit: m.IntN(4),
	}
	var got []Node
	for {
		page, err := r.Headers(q)
		noError(m.t, err)
		nodes, err := r.Nodes(page)
		noError(m.t, err)
		if got = append(got, nodes...); q.Limit == 0 || len(page) != q.Limit {
			break
		}
		q.After = page[len(page)-1].Cursor()
	}
	m.same(q, got, m.selected(q), nil)
	return len(got)
}

func (m *graphModel) compareByID(r *Reader) {
	after, limit, node := oneOf(m, uuid.Nil, m.id()), 1+m.IntN(20), oneOf(m, uuid.Max, m.id())
	direction := oneOf(m, Both, Outgoing, Incoming)
	var nodeIDs, edgeIDs []uuid.UUID
	var headers []Header
	var edges, ofNode []Edge
	for _, id := range slices.SortedFunc(maps.Keys(m.nodes), byID) {
		if byID(id, after) > 0 && len(headers) < limit {
			nodeIDs, headers = append(nodeIDs, id), append(headers, m.nodes[id].Header)
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(m.edges), byID) {
		e := m.edges[id]
		if byID(id, after) > 0 && len(edges) < limit {
			edgeIDs, edges = append(edgeIDs, id), append(edges, e)
		}
		touches := map[Direction]bool{Outgoing: e.From == node, Incoming: e.To == node, Both: e.From == node || e.To == node}
		if byID(id, after) > 0 && len(ofNode) < limit && touches[direction] {
			ofNode = append(ofNode, e)
		}
	}
	ids, err := r.NodeIDs(after, limit)
	m.same("NodeIDs", ids, nodeIDs, err)
	ids, err = r.EdgeIDs(after, limit)
	m.same("EdgeIDs", ids, edgeIDs, err)
	found, err := r.HeadersByID(append(nodeIDs, uuid.Max))
	m.same("HeadersByID", slices.SortedFunc(maps.Values(found), func(a, b Header) int { return byID(a.ID, b.ID) }), headers, err)
	gotEdges, err := r.Edges(after, limit)
	m.same("Edges", gotEdges, edges, err)
	gotEdges, err = r.EdgesOf(node, direction, after, limit)
	m.same("EdgesOf", gotEdges, ofNode, err)
}

func TestTheGraphAgreesWithAModel(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		m := &graphModel{rand.New(rand.NewPCG(3, 4)), t, map[uuid.UUID]Node{}, map[uuid.UUID]Edge{}}
		abandon, matched := errors.New("abandon"), 0
		for round := 0; round < 40 && !t.Failed(); round++ {
			nodes, edges := maps.Clone(m.nodes), maps.Clone(m.edges)
			outcome := oneOf(m, nil, nil, nil, abandon)
			err := s.Update(t.Context(), logged(func(tx *Tx) error {
				m.same("Prefetch", true, true, tx.Prefetch([]uuid.UUID{m.id(), m.id()}, []uuid.UUID{m.id()}))
				for range 1 + m.IntN(15) {
					m.change(tx)
				}
				return outcome
			}))
			if m.same("Update", err, outcome, nil); outcome != nil {
				m.nodes, m.edges = nodes, edges
			}
			if round%15 == 14 {
				noError(t, s.Close())
				s = opened(t, opts)
			}
			noError(t, s.View(t.Context(), func(r *Reader) error {
				m.comparePoints(r, m.id(), Edge{ID: m.id(), From: m.id(), To: uuid.Max, Relation: "a"})
				m.compareByID(r)
				for range 6 {
					matched += m.compareQuery(r)
				}
				return nil
			}))
		}
		if matched < 100 {
			t.Errorf("the queries matched only %d nodes", matched)
		}
	})
}
