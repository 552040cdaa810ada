package retention

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/storage"
	"github.com/cortex-host/cortex/testplugins"
)

// meddler writes to the store between a real policy's answer and the eviction.
type meddler struct {
	Scorer
	meddle func()
}

func (m meddler) Score(ctx context.Context, req *abi.EvictionRequest, answer *abi.EvictionAnswer) error {
	defer m.meddle()
	return m.Scorer.Score(ctx, req, answer)
}

func TestEvictionHeedsWhatHappensAfterScoring(t *testing.T) {
	for name, c := range map[string]struct {
		node   int
		change func(*storage.Node)
		want   Counts
		left   []string
	}{
		"an updated node is spared":      {1, func(n *storage.Node) { n.Version++ }, Counts{Evicted: 1, Spared: 1}, []string{"a", "b", "d"}},
		"a delete elsewhere makes room":  {3, func(n *storage.Node) { n.DeletedAt = time.Now() }, Counts{Evicted: 1}, []string{"a", "c"}},
		"a node told to be kept is kept": {0, func(*storage.Node) {}, Counts{Evicted: 2}, []string{"a", "d"}},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			store, err := storage.Open(ctx, storage.Options{Ephemeral: true})
			must(t, err)
			defer store.Close()
			log, err := audit.Open(ctx, audit.Options{Store: store, Config: config.Default().Audit})
			must(t, err)
			defer log.Close(ctx)
			put := func(n *storage.Node) {
				must(t, store.Update(ctx, func(tx *storage.Tx) error {
					if err := tx.PutNode(n); err != nil {
						return err
					}
					return log.Append(tx, audit.New(caller.Job("test"), "node.updated", n.ID.String(), audit.Success()))
				}))
			}
			var nodes []*storage.Node
			for i, kind := range []string{"a", "b", "c", "d"} {
				nodes = append(nodes, &storage.Node{Header: storage.Header{ID: uuid.New(), Kind: kind, Version: 1, CreatedAt: time.Unix(int64(i+1), 0)}})
				put(nodes[i])
			}

			runtime := sandbox.NewRuntime(sandbox.Options{})
			defer runtime.Close()
			scores := abi.EvictionAnswer{Scores: []abi.Score{{Keep: true}, {Value: 1}, {Value: 2}, {Value: 3}}}
			policy, err := runtime.Load(ctx, sandbox.Spec{Module: testplugins.Raw(abi.SlotEviction, scores.Append(nil)), Slot: abi.SlotEviction})
			must(t, err)
			defer policy.Close()

			sweeper := New(Options{Store: store, Log: log, Reads: graph.NewReads(store), Now: time.Now})
			w := sweeper.begin(ctx, &config.Retention{MaxNodes: config.MaxNodes{Limit: 2}}, false)
			must(t, w.evict(ctx, meddler{policy, func() { c.change(nodes[c.node]); put(nodes[c.node]) }}, "v"))

			var left []string
			must(t, w.walk(ctx, storage.NodeQuery{}, func(live []storage.Header) error {
				for _, h := range live {
					left = append(left, h.Kind)
				}
				return nil
			}))
			if w.report.Counts != c.want || !slices.Equal(left, c.left) {
				t.Errorf("did %+v and left %v, want %+v and %v", w.report.Counts, left, c.want, c.left)
			}
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
