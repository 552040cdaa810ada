package host_test

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"testing"

	"google.golang.org/grpc"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

// gateCall makes one random call, and returns the permission under which its
// answer may show a node.
type gateCall func(w *gateWalk, agent string, u graphUser, conn grpc.ClientConnInterface) (permission string, err error)

var gateCallNames = slices.Sorted(maps.Keys(gateCalls))

func TestThePropertyTestCoversEveryGraphRPC(t *testing.T) {
	var names []string
	for _, method := range pb.GraphService_ServiceDesc.Methods {
		names = append(names, method.MethodName)
	}
	for _, stream := range pb.GraphService_ServiceDesc.Streams {
		names = append(names, stream.StreamName)
	}
	for _, name := range names {
		if gateCalls[name] == nil {
			t.Errorf("gateCalls lacks %s", name)
		}
	}
}

var gateCalls = map[string]gateCall{
	"CreateNode": func(w *gateWalk, _ string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		n := w.newNode()
		if w.random.IntN(3) == 0 {
			n.Id = w.someID()
		}
		_, err := u.tryCreate(n)
		return "read", err
	},
	"GetNode": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		id := w.someID()
		_, err := u.GetNode(w.t.Context(), &pb.GetNodeRequest{Id: id[gatePick(w.random, []int{0, 28}):], IncludeDeleted: true})
		w.expect("get", err, w.may(agent, "read", w.node(id)))
		return "read", err
	},
	"UpdateNode": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		n, path := w.newNode(), gatePick(w.random, []string{"title", "namespace", "collection", "owner"})
		old := w.node(w.someID())
		n.Id = old.GetId()
		_, err := u.update(n, path)
		if path == "title" || err == nil {
			w.expect("update", err, old.GetDeletedAt() == nil && w.may(agent, "write", old))
		}
		if moved, _ := w.rig.op.tryGet(old.GetId()); err == nil && w.may(agent, "read", moved) && !w.may(agent, "read", old) {
			w.t.Fatalf("%q made %v readable by moving it to %v", agent, old, moved)
		}
		return "read", err
	},
	"DeleteNode": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		n := w.node(w.someID())
		err := u.delete(n.GetId())
		w.expect("delete", err, n.GetDeletedAt() == nil && w.may(agent, "delete", n))
		return "read", err
	},
	"RestoreNode": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		n := w.node(w.someID())
		_, err := u.RestoreNode(w.t.Context(), &pb.RestoreNodeRequest{Id: n.GetId()})
		w.expect("restore", err, n.GetDeletedAt() != nil && w.may(agent, "admin", n))
		return "read", err
	},
	"PurgeNode": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		n := w.node(w.someID())
		_, err := u.PurgeNode(w.t.Context(), &pb.PurgeNodeRequest{Id: n.GetId()})
		w.expect("purge", err, w.may(agent, "admin", n))
		return "read", err
	},
	"MergeNodes": func(w *gateWalk, _ string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		_, err := u.MergeNodes(w.t.Context(), &pb.MergeNodesRequest{KeepId: w.someID(), DropId: w.someID()})
		return "read", err
	},
	"TransitionNode": func(w *gateWalk, _ string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		_, err := u.TransitionNode(w.t.Context(), &pb.TransitionNodeRequest{Id: w.someID(), Verb: "validate"})
		return "read", err
	},
	"ListNodes": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		want, _ := w.visible(agent, "read")
		w.same("list", gateIDs(u.list(nil, 3)), want)
		u.list(&pb.NodeFilter{Deleted: true}, 3)
		u.list(&pb.NodeFilter{Namespace: new(gatePick(w.random, gateSpaces))}, 3)
		return "read", nil
	},
	"SearchNodes": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		resp, err := u.SearchNodes(w.t.Context(), &pb.SearchNodesRequest{Query: "needle"})
		want, _ := w.visible(agent, "search")
		w.same("search", gateIDs(resp.GetNodes()), want)
		return "search", err
	},
	"GetStats": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		ids, relations := w.visible(agent, "read")
		deleted, spaces := 0, map[string]int{}
		for _, n := range w.nodes {
			if slices.Contains(ids, n.GetId()) {
				spaces[n.GetNamespace()]++
			} else if w.may(agent, "read", n) {
				deleted++
			}
		}
		s := u.stats()
		w.same("stats", []string{fmt.Sprint(s.GetNodes(), s.GetEdges(), s.GetDeletedNodes(), s.GetByNamespace())},
			[]string{fmt.Sprint(len(ids), len(relations), deleted, spaces)})
		return "read", nil
	},
	"GetBriefing": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		resp, err := u.GetBriefing(w.t.Context(), &pb.GetBriefingRequest{})
		want, _ := w.visible(agent, "read")
		w.same("briefing", resp.GetNodeIds(), want)
		return "read", err
	},
	"CreateEdge": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		e := w.newEdge()
		from, to := w.node(e.GetFrom()), w.node(e.GetTo())
		_, err := u.tryLink(e)
		w.expect("link", err, from != to && from.GetDeletedAt() == nil && to.GetDeletedAt() == nil && w.may(agent, "write", from) && w.may(agent, "read", to))
		return "read", err
	},
	"ListEdges": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		id := w.someID()
		resp, err := u.ListEdges(w.t.Context(), &pb.ListEdgesRequest{NodeId: id})
		_, relations := w.visible(agent, "read")
		var got, want []string
		for _, e := range resp.GetEdges() {
			got = append(got, e.GetRelation())
		}
		for _, e := range w.edges {
			if (e.GetFrom() == id || e.GetTo() == id) && slices.Contains(relations, e.GetRelation()) {
				want = append(want, e.GetRelation())
			}
		}
		w.same("edges", got, want)
		return "read", err
	},
	"DeleteEdge": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		if len(w.edges) == 0 {
			return "read", nil
		}
		e := gatePick(w.random, w.edges)
		_, err := u.DeleteEdge(w.t.Context(), &pb.DeleteEdgeRequest{Id: e.GetId()})
		_, relations := w.visible(agent, "read")
		w.expect("unlink", err, slices.Contains(relations, e.GetRelation()) && w.may(agent, "write", w.node(e.GetFrom())))
		return "read", err
	},
	"Import": func(w *gateWalk, _ string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		again := w.newNode()
		again.Id = w.someID()
		items := []*pb.Item{graphItem(w.newNode()), graphEdgeItem(w.newEdge()), graphItem(again)}
		_, err := u.tryImport(items[w.random.IntN(3):]...)
		return "read", err
	},
	"Export": func(w *gateWalk, agent string, u graphUser, _ grpc.ClientConnInterface) (string, error) {
		var got []string
		for _, item := range u.export() {
			got = append(got, item.GetNode().GetId()+item.GetEdge().GetRelation())
		}
		ids, relations := w.visible(agent, "export")
		w.same("export", got, append(ids, relations...))
		return "export", nil
	},
	"check": func(w *gateWalk, _ string, _ graphUser, conn grpc.ClientConnInterface) (string, error) {
		check := &pb.CheckRequest{Action: &pb.Action{Name: "read"}, Resource: &pb.Resource{Type: "docs", Id: w.someID()}}
		_, err := pb.NewCheckServiceClient(conn).BatchCheck(w.t.Context(), &pb.BatchCheckRequest{Checks: []*pb.CheckRequest{check}})
		return "read", err
	},
	"audit": func(w *gateWalk, _ string, _ graphUser, conn grpc.ClientConnInterface) (string, error) {
		log, ctx := pb.NewAuditServiceClient(conn), w.t.Context()
		_, _ = log.GetAuditStats(ctx, &pb.GetAuditStatsRequest{})
		_, _ = log.ListAuditAlerts(ctx, &pb.ListAuditAlertsRequest{})
		_, _ = log.ListAuditRecords(ctx, &pb.ListAuditRecordsRequest{})
		for _, rec := range w.rig.records(&pb.AuditFilter{Node: w.someID()}) {
			_, _ = log.GetAuditRecord(ctx, &pb.GetAuditRecordRequest{Id: rec.ID, Proof: true})
		}
		stream, err := log.ExportAuditRecords(ctx, &pb.ExportAuditRecordsRequest{})
		for err == nil {
			_, err = stream.Recv()
		}
		if errors.Is(err, io.EOF) {
			err = nil
		}
		return "read", err
	},
}
