package storage

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// clusterReads notes the size of each batch of headers or terms that a writer asks for.
type clusterReads struct {
	backend.Backend
	batches []int
}

func (c *clusterReads) Update(ctx context.Context, fn func(backend.Writer) error) error {
	return c.Backend.Update(ctx, func(w backend.Writer) error { return fn(clusterReadsWriter{w, c}) })
}

type clusterReadsWriter struct {
	backend.Writer
	of *clusterReads
}

func (w clusterReadsWriter) GetMany(table backend.Table, keys [][]byte) ([][]byte, error) {
	if table == backend.Headers {
		w.of.batches = append(w.of.batches, len(keys))
	}
	return w.Writer.GetMany(table, keys)
}

func (w clusterReadsWriter) Match(table backend.Table, groups [][]backend.Term, r backend.Range) ([][]byte, error) {
	w.of.batches = append(w.of.batches, len(groups[0]))
	return w.Writer.Match(table, groups, r)
}

func TestTriplesAreLookedUpTogether(t *testing.T) {
	opts, reads := copyPlace(t, "postgres", RootKey{}), &clusterReads{}
	opts.wrap = func(b backend.Backend) backend.Backend { reads.Backend = b; return reads }
	s, from, to := opened(t, opts), uuid.New(), uuid.New()
	edge := func(relation string) *Edge { return &Edge{ID: uuid.New(), From: from, To: to, Relation: relation} }
	commit(t, s, func(tx *Tx) error { return tx.PutEdge(edge("stored")) })
	reads.batches = nil
	var refused []string
	commit(t, s, func(tx *Tx) error {
		edges := []*Edge{edge("stored"), edge("staged"), edge("new"), edge("new")}
		err := errors.Join(tx.PutEdge(edge("staged")), tx.PrefetchTriples(edges))
		for _, e := range edges {
			if tx.PutEdge(e) != nil {
				refused = append(refused, e.Relation)
			}
		}
		return err
	})
	if !slices.Equal(refused, []string{"stored", "staged", "new"}) || !slices.Equal(reads.batches, []int{1, 3}) {
		t.Fatalf("refused %v, with batches of %v", refused, reads.batches)
	}
}

func TestAGroupFetchesItsHeadersTogetherAndSeesItsNeighbours(t *testing.T) {
	opts, reads := copyPlace(t, "postgres", RootKey{}), &clusterReads{}
	opts.wrap = func(b backend.Backend) backend.Backend { reads.Backend = b; return reads }
	s, id := opened(t, opts), uuid.New()
	var created int
	var writers errgroup.Group
	s.turn.Lock()
	for range 8 {
		writers.Go(func() error {
			return s.UpdateNodes(t.Context(), []uuid.UUID{id}, func(tx *Tx) error {
				if _, err := tx.Header(id); !errors.Is(err, ErrNotFound) {
					return err
				}
				created++
				return errors.Join(tx.PutNode(&Node{Header: Header{ID: id}}), tx.AppendLog(copyEntry(StreamChanges, 0, id.String())))
			})
		})
	}
	testkit.Eventually(t, "seven wait behind the first", func() bool {
		s.queue.mu.Lock()
		defer s.queue.mu.Unlock()
		return len(s.queue.waiting) == 7
	})
	s.turn.Unlock()
	noError(t, writers.Wait())
	if created != 1 || !slices.Equal(reads.batches, []int{8}) {
		t.Fatalf("created %d times, with batches of %v", created, reads.batches)
	}
}
