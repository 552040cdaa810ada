package host_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

func TestExportThenImportGivesTheSameGraph(t *testing.T) {
	from := startGraph(t, "")
	ann := from.as("ann")
	a := ann.create(&pb.Node{Title: "a", Body: "b\x00\n", Tags: []string{"t"}, Metadata: map[string]string{"k": ""}, Importance: new(0.0), Namespace: "red"})
	ownerless := from.as("").create(&pb.Node{Title: "ownerless"})
	pattern := ann.create(&pb.Node{Title: "pattern", Collection: "pattern_lifecycle"})
	_, err := ann.TransitionNode(t.Context(), &pb.TransitionNodeRequest{Id: pattern.GetId(), Verb: "validate"})
	graphOK(t, err)
	ann.link(a, pattern)
	ann.link(a, ownerless)
	ann.get(a.GetId())
	graphOK(t, ann.delete(ownerless.GetId()))
	items := from.op.export()

	to := startGraph(t, graphNamespaces)
	first, err := to.op.tryImport(items...)
	graphOK(t, err)
	second, err := to.op.tryImport(items...)
	graphOK(t, err)
	if first.GetNodesCreated() != 3 || first.GetEdgesCreated() != 2 || second.GetNodesExisting() != 3 || second.GetEdgesExisting() != 2 {
		t.Errorf("the first import: %v; the second: %v", first, second)
	}
	if got := to.op.export(); !proto.Equal(&pb.ExportResponse{Items: got}, &pb.ExportResponse{Items: items}) {
		t.Errorf("exported %v\nimported %v", items, got)
	}
}

func TestImportStopsAtABadItemAndKeepsThoseBefore(t *testing.T) {
	r := startGraph(t, "")
	a, b, edge := uuid.NewString(), uuid.NewString(), uuid.NewString()
	good := []*pb.Item{
		graphItem(&pb.Node{Id: a, Title: "a"}), graphItem(&pb.Node{Id: b, Title: "b"}), graphItem(&pb.Node{Id: b, Title: "b"}),
		graphEdgeItem(&pb.Edge{Id: edge, From: a, To: b, Relation: "r"}),
	}
	for text, bad := range map[string]*pb.Item{
		"importance": graphItem(&pb.Node{Title: "bad", Importance: new(2.0)}),
		"to: node":   graphEdgeItem(&pb.Edge{From: a, To: uuid.NewString(), Relation: "r"}),
		"is taken":   graphEdgeItem(&pb.Edge{Id: edge, From: b, To: a, Relation: "r"}),
		"item":       {},
	} {
		resp, err := r.op.tryImport(append(good[:4:4], bad, graphItem(&pb.Node{Title: "after"}))...)
		if err == nil || !bytes.Contains([]byte(err.Error()), []byte(text)) || resp.GetItems() != 4 {
			t.Errorf("%s: %v after %v", text, err, resp)
		}
		r.op.sees(nil, "a b")
	}
	if got := r.op.stats().GetEdges(); got != 1 {
		t.Errorf("%d edges", got)
	}
}

func TestAnAgentsImportPassesTheGateAndSetsNoHistory(t *testing.T) {
	r := startGraph(t, graphNamespaces)
	ann := r.as("ann")
	theirs := r.as("bob").create(&pb.Node{Title: "theirs"})
	resp, err := ann.tryImport(
		graphItem(&pb.Node{Title: "mine", Collection: "pattern_lifecycle", State: "ACTIVE", Version: 7, CreatedAt: r.ago(time.Hour), DeletedAt: r.ago(0)}),
		graphItem(&pb.Node{Title: "planted", Namespace: "blue"}))
	graphFails(t, err, codes.PermissionDenied, "blue")
	mine := ann.list(nil, 0)
	if resp.GetItems() != 1 || len(mine) != 1 || mine[0].GetState() != "PROPOSED" || mine[0].GetVersion() != 1 ||
		mine[0].GetCreatedAt().AsTime().Before(theirs.GetCreatedAt().AsTime()) {
		t.Errorf("imported %v", mine)
	}
	_, err = ann.tryImport(graphItem(&pb.Node{Id: theirs.GetId(), Title: "overwritten"}))
	graphFails(t, err, codes.AlreadyExists, "is taken")
	r.as("bob").sees(nil, "theirs")

	other, err := r.as("bob").tryImport()
	graphOK(t, err)
	again, err := ann.tryImport()
	if err != nil || !bytes.Equal(again.GetIdKey(), resp.GetIdKey()) || bytes.Equal(other.GetIdKey(), resp.GetIdKey()) {
		t.Errorf("the id key is not one per caller (%v)", err)
	}
}
