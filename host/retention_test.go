package host_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/testkit"
)

const (
	retentionDay = 24 * time.Hour
	// retentionByHand keeps the background sweep out of a test.
	retentionByHand = "[retention]\nsweep_interval = \"24h\"\n"
)

func TestAKindsTTLBeatsTheDefault(t *testing.T) {
	r := startGraph(t, retentionByHand+"default_ttl_days = 10\nby_kind = { Short = 2, long = 30, kept = 0 }\n")
	for _, kind := range []string{"short", "plain", "long", "kept"} {
		r.op.create(&pb.Node{Title: kind, Kind: kind})
	}
	for _, step := range []struct {
		days int
		left string
	}{{1, "kept long plain short"}, {2, "kept long plain"}, {8, "kept long"}, {20, "kept"}, {5000, "kept"}} {
		r.clock.Advance(time.Duration(step.days) * retentionDay)
		before := graphTitles(r.op.list(nil, 0))
		planned := r.sweep(true)
		r.op.sees(nil, before)
		if done := r.sweep(false); done.GetExpired() != planned.GetExpired() || done.GetHardDeleted() != planned.GetHardDeleted() {
			t.Errorf("the dry run said %v, the sweep %v", planned, done)
		}
		r.op.sees(nil, step.left)
	}
}

func TestTheGracePeriodEndsInRemovalWithEdges(t *testing.T) {
	r := startGraph(t, retentionByHand)
	a, b, stays := r.op.create(&pb.Node{Title: "a"}), r.op.create(&pb.Node{Title: "b"}), r.op.create(&pb.Node{Title: "stays"})
	r.op.link(a, b)
	r.op.link(stays, a)
	graphOK(t, r.op.delete(a.GetId()))
	graphOK(t, r.op.delete(b.GetId()))
	r.clock.Advance(7*retentionDay - time.Hour)
	if got := r.sweep(false); got.GetHardDeleted() != 0 || len(r.op.export()) != 5 {
		t.Errorf("within the grace period: %v", got)
	}
	r.clock.Advance(time.Hour)
	got := r.sweep(false)
	host, err := pb.NewHostServiceClient(r.Operator()).GetStatus(t.Context(), &pb.GetStatusRequest{})
	if err != nil || got.GetHardDeleted() != 2 || host.GetNodes() != 1 || host.GetDeletedNodes()+host.GetEdges() != 0 {
		t.Errorf("after it: %v, %v, %v", got, host, err)
	}
	if logged := r.records(&pb.AuditFilter{Operation: "node.hard_deleted", Actor: "retention"}); len(logged) != 2 || logged[0].Actor.Kind != "system" {
		t.Errorf("the log has %+v", logged)
	}
}

func TestEvictionTakesExactlyWhatASortNames(t *testing.T) {
	const total, deleted, expired = 1500, 20, 30
	for _, limit := range []int{1440, 700, 100} {
		r := startGraph(t, retentionByHand+fmt.Sprintf("by_kind = { kept = 0, brief = 1 }\nmax_nodes.limit = %d\n", limit))
		random := rand.New(rand.NewPCG(1, uint64(limit)))
		nodes := make([]*pb.Node, total)
		for i, age := range random.Perm(total) {
			nodes[i] = &pb.Node{
				Id: uuid.NewString(), Title: "n", Kind: []string{"fact", "fact", "kept"}[random.IntN(3)],
				Importance: new(float64(random.IntN(5)) / 4), CreatedAt: r.ago(2*retentionDay + time.Duration(age)*time.Minute),
			}
			if i < deleted {
				nodes[i].DeletedAt = r.ago(0)
			} else if i < deleted+expired {
				nodes[i].Kind = "brief"
			}
		}
		r.op.load(nodes...)
		live := nodes[deleted+expired:]
		slices.SortFunc(live, func(a, b *pb.Node) int {
			return cmp.Or(cmp.Compare(a.GetKind(), b.GetKind()), cmp.Compare(a.GetImportance(), b.GetImportance()),
				a.GetCreatedAt().AsTime().Compare(b.GetCreatedAt().AsTime()))
		})
		var want, planned, logged []string
		for _, n := range live[:len(live)-limit] {
			want = append(want, n.GetId())
		}
		for _, n := range r.sweep(true).GetNodes()[expired:] {
			planned = append(planned, n.GetId())
		}
		done := r.sweep(false)
		for _, rec := range r.records(&pb.AuditFilter{Operation: "node.deleted"}) {
			if rec.Details["cause"] == "evicted" && rec.Details["policy_version"] != "" {
				logged = append(logged, rec.Target)
			}
		}
		if !slices.Equal(planned, want) || !slices.Equal(logged, want) || r.op.stats().GetNodes() != uint64(limit) {
			t.Errorf("limit %d: %d planned and %d logged differ from the %d wanted; %v", limit, len(planned), len(logged), len(want), done)
		}
		if again := r.sweep(false); again.GetEvicted() != 0 {
			t.Errorf("a second sweep: %v", again)
		}
	}
}

func TestReadsDecideLRUAndLFU(t *testing.T) {
	for strategy, left := range map[string]string{"lru": "lately", "lfu": "often"} {
		r := startGraph(t, retentionByHand+fmt.Sprintf("max_nodes = { limit = 1, strategy = %q }\n", strategy))
		ann := r.as("ann")
		often, lately := ann.create(&pb.Node{Title: "often"}), ann.create(&pb.Node{Title: "lately"})
		ann.create(&pb.Node{Title: "never"})
		for range 3 {
			ann.get(often.GetId())
		}
		r.Restart()
		r.clock.Advance(time.Hour)
		if got := ann.get(lately.GetId()); got.GetAccessCount() != 1 || got.GetVersion() != 1 {
			t.Errorf("after one read: %v", got)
		}
		r.sweep(false)
		ann.sees(nil, left)
	}
}

func TestFairShareTakesFromTheFlood(t *testing.T) {
	r := startGraph(t, retentionByHand+"max_nodes = { limit = 8, strategy = \"fair_share\" }\n")
	for i, namespace := range slices.Concat(slices.Repeat([]string{"quiet"}, 2), slices.Repeat([]string{"busy"}, 5), slices.Repeat([]string{"flood"}, 30)) {
		r.op.load(&pb.Node{Title: "n", Namespace: namespace, CreatedAt: r.ago(time.Duration(100-i) * time.Hour)})
	}
	r.sweep(false)
	if got := fmt.Sprint(r.op.stats().GetByNamespace()); got != "map[busy:3 flood:3 quiet:2]" {
		t.Errorf("left: %s", got)
	}
}

func TestTheSweepRunsInTheBackground(t *testing.T) {
	r := startGraph(t, "[retention]\nsweep_interval = \"1s\"\ndefault_ttl_days = 1\n")
	r.op.load(&pb.Node{Title: "old", CreatedAt: r.ago(2 * retentionDay)}, &pb.Node{Title: "new"})
	testkit.Eventually(t, "the old node has expired", func() bool { return graphTitles(r.op.list(nil, 0)) == "new" })
}

func TestEdgesDecayByTimeHoweverOftenSwept(t *testing.T) {
	for _, sweeps := range []int{1, 12} {
		r := startGraph(t, retentionByHand+"edge_decay = { half_life = \"10d\", prune_below = 0.1 }\n")
		hub := r.op.create(&pb.Node{Title: "hub"})
		for _, weight := range []float64{1, 1, 1, 0.3} {
			_, err := r.op.tryLink(&pb.Edge{From: hub.GetId(), To: r.op.create(&pb.Node{Title: "n"}).GetId(), Weight: &weight})
			graphOK(t, err)
		}
		for range sweeps {
			r.clock.Advance(20 * retentionDay / time.Duration(sweeps))
			r.sweep(false)
			r.sweep(false)
		}
		edges := r.op.edges(hub)
		if len(edges) != 3 || math.Abs(edges[0].GetWeight()-0.25) > 1e-4 {
			t.Errorf("after two half-lives in %d sweeps: %v", sweeps, edges)
		}
		decays := r.records(&pb.AuditFilter{Operation: "edge.decayed", Actor: "decay-engine"})
		if prunes := r.records(&pb.AuditFilter{Operation: "edge.pruned", Actor: "decay-engine"}); len(decays) != sweeps || len(prunes) != 1 {
			t.Errorf("%d sweeps left %d and %d records", sweeps, len(decays), len(prunes))
		}
	}
}
