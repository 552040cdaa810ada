package host_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

func TestANodeFromCreationToPurge(t *testing.T) {
	r := startGraph(t, "")
	ann, ctx := r.as("ann"), t.Context()
	n := ann.create(&pb.Node{
		Kind: " Fact", Title: "tea", Tags: []string{"a", "b", "a"}, Metadata: map[string]string{"k": "v", "gone": "x"},
		State: "ACTIVE", Version: 9, CreatedAt: r.ago(1e15),
	})
	want := &pb.Node{
		Id: n.GetId(), Kind: "fact", Title: "tea", Tags: []string{"a", "b"}, Metadata: map[string]string{"k": "v", "gone": "x"},
		Importance: new(0.5), Collection: "l3_central_graph", Owner: "ann", Version: 1, CreatedAt: n.GetUpdatedAt(), UpdatedAt: n.GetUpdatedAt(),
	}
	if !proto.Equal(n, want) || uuid.MustParse(n.GetId()).Version() != 7 {
		t.Fatalf("created %v, want %v with a UUIDv7", n, want)
	}

	n, err := ann.update(&pb.Node{Id: n.GetId(), Title: "not in the mask", Importance: new(0.0), Metadata: map[string]string{"new": "1"}},
		"importance", "metadata.new", "metadata.gone")
	graphOK(t, err)
	if n.GetTitle() != "tea" || n.GetImportance() != 0 || n.GetVersion() != 2 || fmt.Sprint(n.GetMetadata()) != "map[k:v new:1]" {
		t.Errorf("updated to %v", n)
	}
	_, err = ann.UpdateNode(ctx, &pb.UpdateNodeRequest{Node: n, UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"title"}}, ExpectedVersion: 1})
	graphFails(t, err, codes.Aborted, "version 2, not 1")

	graphOK(t, ann.delete(n.GetId()))
	_, err = ann.tryGet(n.GetId())
	graphFails(t, err, codes.NotFound, n.GetId())
	ann.sees(nil, "")
	ann.sees(&pb.NodeFilter{Deleted: true}, "tea")

	r.Restart()
	_, err = ann.RestoreNode(ctx, &pb.RestoreNodeRequest{Id: n.GetId()})
	graphOK(t, err)
	_, err = ann.RestoreNode(ctx, &pb.RestoreNodeRequest{Id: n.GetId()})
	graphFails(t, err, codes.FailedPrecondition, "not deleted")
	r.as("bob").sees(nil, "tea")
	r.as("").sees(nil, "tea")

	other := ann.create(&pb.Node{Title: "other"})
	ann.link(other, n)
	_, err = ann.PurgeNode(ctx, &pb.PurgeNodeRequest{Id: n.GetId()})
	graphOK(t, err)
	if stats := ann.stats(); stats.GetNodes() != 1 || stats.GetDeletedNodes() != 0 || len(ann.edges(other)) != 0 {
		t.Errorf("after the purge: %v", stats)
	}

	var history []string
	for _, rec := range r.records(&pb.AuditFilter{Target: n.GetId(), Streams: []string{"changes"}}) {
		history = append(history, rec.Actor.ID+" "+rec.Operation)
	}
	if got := strings.Join(history, ", "); got != "ann node.created, ann node.updated, ann node.deleted, ann node.restored, ann node.hard_deleted" {
		t.Errorf("the log says: %s", got)
	}
}

func TestBadInputNamesItsFieldAndStoresNothing(t *testing.T) {
	r := startGraph(t, "")
	ann := r.as("ann")
	a, b := ann.create(&pb.Node{Title: "a"}), ann.create(&pb.Node{Title: "b", Body: strings.Repeat("x", 1<<20)})
	before := r.op.export()
	node := func(n *pb.Node) error { _, err := ann.tryCreate(n); return err }
	edge := func(e *pb.Edge) error { _, err := ann.tryLink(e); return err }
	update := func(n *pb.Node, paths ...string) error { _, err := ann.update(n, paths...); return err }
	_, noNode := ann.CreateNode(t.Context(), &pb.CreateNodeRequest{})
	_, noEdge := ann.CreateEdge(t.Context(), &pb.CreateEdgeRequest{})
	_, noQuery := ann.SearchNodes(t.Context(), &pb.SearchNodesRequest{Query: " "})
	_, badToken := ann.ListNodes(t.Context(), &pb.ListNodesRequest{PageToken: "bm9uc2Vuc2U"})
	_, badID := ann.tryGet("nonsense")
	failures := []struct {
		field string
		err   error
	}{
		{"importance", node(&pb.Node{Title: "t", Importance: new(math.NaN())})},
		{"importance", node(&pb.Node{Title: "t", Importance: new(1.01)})},
		{"importance", node(&pb.Node{Title: "t", Importance: new(math.Inf(-1))})},
		{"body", node(&pb.Node{Title: "t", Body: strings.Repeat("x", 1<<20+1)})},
		{"body", node(&pb.Node{Title: "t", Body: strings.Repeat("x", 5<<20)})},
		{"title", node(&pb.Node{})},
		{"kind", node(&pb.Node{Title: "t", Kind: " "})},
		{"id", node(&pb.Node{Title: "t", Id: "7"})},
		{"tags", node(&pb.Node{Title: "t", Tags: []string{"a\x1b[2J"}})},
		{"metadata", node(&pb.Node{Title: "t", Metadata: map[string]string{"k": strings.Repeat("x", 65<<10)}})},
		{"collection", node(&pb.Node{Title: "t", Collection: "system"})},
		{"to", edge(&pb.Edge{From: a.GetId(), To: a.GetId()})},
		{"to", edge(&pb.Edge{From: a.GetId(), To: uuid.NewString()})},
		{"from", edge(&pb.Edge{From: uuid.NewString(), To: a.GetId()})},
		{"weight", edge(&pb.Edge{From: a.GetId(), To: b.GetId(), Weight: new(math.NaN())})},
		{"importance", update(&pb.Node{Id: a.GetId(), Importance: new(-0.1)}, "importance")},
		{"update_mask", update(a)},
		{"update_mask", update(a, "version")},
		{"node", noNode}, {"relation", noEdge}, {"query", noQuery}, {"page_token", badToken}, {"id", badID},
	}
	for _, c := range failures {
		graphFails(t, c.err, codes.InvalidArgument, c.field+": ")
		if !slices.ContainsFunc(status.Convert(c.err).Details(), func(detail any) bool {
			bad, ok := detail.(*errdetails.BadRequest)
			return ok && bad.GetFieldViolations()[0].GetField() == c.field
		}) {
			t.Errorf("%v has no detail that names %s", c.err, c.field)
		}
	}
	if after := r.op.export(); !proto.Equal(&pb.ExportResponse{Items: before}, &pb.ExportResponse{Items: after}) {
		t.Error("bad input changed the store")
	}
	logged := r.records(&pb.AuditFilter{Operation: "rpc.failed"})
	if len(logged) != len(failures) || logged[0].Outcome.Code != "invalid_argument" {
		t.Errorf("%d failures have %d records", len(failures), len(logged))
	}
}

func TestARetriedCreateIsAppliedOnce(t *testing.T) {
	r := startGraph(t, "")
	ann, id := r.as("ann"), uuid.NewString()
	first := ann.create(&pb.Node{Id: id, Title: "once"})
	if again := ann.create(&pb.Node{Id: id, Title: "once"}); !proto.Equal(first, again) {
		t.Errorf("the retry answered %v, the first call %v", again, first)
	}
	_, err := ann.tryCreate(&pb.Node{Id: id, Title: "another"})
	graphFails(t, err, codes.AlreadyExists, id)
	if got := r.records(&pb.AuditFilter{Operation: "node.created"}); len(got) != 1 {
		t.Errorf("%d records of one creation", len(got))
	}
}

func TestConcurrentUpdatesLoseNothing(t *testing.T) {
	ann := startGraph(t, "").as("ann")
	n := ann.create(&pb.Node{Title: "shared"})
	var writers sync.WaitGroup
	for i := range 16 {
		writers.Go(func() {
			key := fmt.Sprint("k", i)
			if _, err := ann.update(&pb.Node{Id: n.GetId(), Metadata: map[string]string{key: "v"}}, "metadata."+key); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	if n = ann.get(n.GetId()); len(n.GetMetadata()) != 16 || n.GetVersion() != 17 {
		t.Errorf("after 16 updates: %v", n)
	}
}

func TestShortIDsMatchOnlyWhatTheCallerSees(t *testing.T) {
	r := startGraph(t, graphNamespaces)
	r.op.load(
		&pb.Node{Id: "aaaa0000-0000-4000-8000-00000000beef", Title: "red", Namespace: "red"},
		&pb.Node{Id: "aaaa1111-0000-4000-8000-00000000beef", Title: "blue", Namespace: "blue"},
	)
	for _, short := range []string{"BEEF", "aaaa", "aaaa0000-00"} {
		if got := r.as("ann").get(short); got.GetTitle() != "red" {
			t.Errorf("%s is %v", short, got)
		}
	}
	_, err := r.as("ann").tryGet("aaaa1111")
	graphFails(t, err, codes.NotFound, "aaaa1111")
	_, err = r.op.tryGet("beef")
	graphFails(t, err, codes.InvalidArgument, "fits both")
}

func TestEdgesAreOnePerRelationAndFollowTheirEnds(t *testing.T) {
	r := startGraph(t, "")
	ann, ctx := r.as("ann"), t.Context()
	a, b, c := ann.create(&pb.Node{Title: "a"}), ann.create(&pb.Node{Title: "b"}), ann.create(&pb.Node{Title: "c"})
	ab := ann.link(a, b)
	ann.link(b, a)
	ann.link(a, c)
	if again := ann.link(a, b); !proto.Equal(again, ab) || ab.GetWeight() != 1 {
		t.Errorf("the repeat is %v, the edge %v", again, ab)
	}
	_, err := ann.tryLink(&pb.Edge{From: a.GetId(), To: b.GetId(), Weight: new(0.2)})
	graphFails(t, err, codes.AlreadyExists, "delete it first")
	in, err := ann.ListEdges(ctx, &pb.ListEdgesRequest{NodeId: a.GetId(), Direction: "in"})
	if err != nil || len(in.GetEdges()) != 1 || in.GetEdges()[0].GetFrom() != b.GetId() || len(ann.edges(a)) != 3 {
		t.Errorf("into a: %v, %v", in, err)
	}

	graphOK(t, ann.delete(c.GetId()))
	if len(ann.edges(a)) != 2 || ann.stats().GetEdges() != 2 {
		t.Error("an edge to a deleted node shows")
	}
	_, err = ann.RestoreNode(ctx, &pb.RestoreNodeRequest{Id: c.GetId()})
	graphOK(t, err)
	_, err = ann.DeleteEdge(ctx, &pb.DeleteEdgeRequest{Id: ab.GetId()[28:]})
	graphOK(t, err)
	if len(ann.edges(a)) != 2 || len(ann.edges(c)) != 1 || len(r.records(&pb.AuditFilter{Operation: "edge.deleted"})) != 1 {
		t.Errorf("a has %v", ann.edges(a))
	}
}

func TestMergeMovesEdgesAndUnitesTheRest(t *testing.T) {
	r := startGraph(t, "")
	ann := r.as("ann")
	keep := ann.create(&pb.Node{Title: "keep", Tags: []string{"a"}, Importance: new(0.2), Metadata: map[string]string{"both": "keep"}})
	drop := ann.create(&pb.Node{Title: "drop", Tags: []string{"b", "a"}, Importance: new(0.9), Metadata: map[string]string{"both": "drop", "own": "1"}})
	x, y := ann.create(&pb.Node{Title: "x"}), ann.create(&pb.Node{Title: "y"})
	ann.link(keep, drop)
	ann.link(y, drop)
	ann.link(drop, x)
	_, err := ann.tryLink(&pb.Edge{From: keep.GetId(), To: x.GetId(), Weight: new(0.1)})
	graphOK(t, err)

	got, err := ann.MergeNodes(t.Context(), &pb.MergeNodesRequest{KeepId: keep.GetId(), DropId: drop.GetId()})
	graphOK(t, err)
	if text := fmt.Sprintf("%v %v %v", got.GetTags(), got.GetMetadata(), got.GetImportance()); text != "[a b] map[both:keep own:1] 0.9" {
		t.Errorf("merged to %s", text)
	}
	ann.sees(&pb.NodeFilter{Deleted: true}, "drop")
	toX, fromY := ann.edges(x), ann.edges(y)
	if len(ann.edges(keep)) != 2 || len(toX) != 1 || toX[0].GetWeight() != 1 || fromY[0].GetTo() != keep.GetId() {
		t.Errorf("keep has %v", ann.edges(keep))
	}
	if len(r.records(&pb.AuditFilter{Operation: "node.merged", Node: drop.GetId()})) != 1 {
		t.Error("the merge has no record")
	}
	// Three edges left the dropped node, two came back, and one replaced its lighter twin.
	if gone, made := r.records(&pb.AuditFilter{Operation: "edge.deleted"}), r.records(&pb.AuditFilter{Operation: "edge.created"}); len(gone) != 4 || len(made) != 4+2 {
		t.Errorf("the log has %d deletions and %d creations of edges", len(gone), len(made))
	}
	_, err = ann.MergeNodes(t.Context(), &pb.MergeNodesRequest{KeepId: x.GetId(), DropId: x.GetId()})
	graphFails(t, err, codes.InvalidArgument, "drop_id")
}
