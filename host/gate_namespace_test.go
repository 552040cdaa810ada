package host_test

import (
	"os"
	"strings"
	"testing"

	"github.com/google/uuid"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/testkit"
)

func TestNamespacesConfineReadsAndWrites(t *testing.T) {
	r := startGraph(t, graphNamespaces)
	ann, bob := r.as("ann"), r.as("bob")
	red, blue := ann.create(&pb.Node{Title: "red"}), bob.create(&pb.Node{Title: "blue"})
	lore, global := bob.create(&pb.Node{Title: "lore", Namespace: "lore"}), r.op.create(&pb.Node{Title: "global"})
	if got := red.GetNamespace() + " " + blue.GetNamespace() + " " + global.GetNamespace(); got != "red blue " {
		t.Errorf("the default namespaces are %q", got)
	}
	ann.sees(nil, "global lore red")
	ann.sees(&pb.NodeFilter{Namespace: new("blue")}, "")
	for _, stranger := range []graphUser{r.as("eve"), r.as("")} {
		stranger.sees(nil, "global")
		_, err := stranger.tryCreate(&pb.Node{Title: "x"})
		graphFails(t, err, codes.PermissionDenied, "audit record")
	}

	_, err := ann.update(&pb.Node{Id: lore.GetId(), Title: "x"}, "title")
	graphFails(t, err, codes.PermissionDenied, `may not write namespace "lore"`)
	graphFails(t, ann.delete(global.GetId()), codes.PermissionDenied, "only the operator")
	for _, to := range []string{"blue", "lore", ""} {
		_, err = ann.update(&pb.Node{Id: red.GetId(), Namespace: to}, "namespace")
		graphFails(t, err, codes.PermissionDenied, "audit record")
	}
	_, err = ann.tryLink(&pb.Edge{From: lore.GetId(), To: red.GetId()})
	graphFails(t, err, codes.PermissionDenied, "lore")

	ann.link(red, lore)
	hidden := bob.link(blue, lore)
	if len(ann.edges(lore)) != 1 || len(r.op.edges(lore)) != 2 || ann.stats().GetEdges() != 1 {
		t.Errorf("ann sees %v", ann.edges(lore))
	}
	_, err = ann.DeleteEdge(t.Context(), &pb.DeleteEdgeRequest{Id: hidden.GetId()})
	graphFails(t, err, codes.NotFound, "edge")

	_, err = bob.update(&pb.Node{Id: blue.GetId(), Namespace: "lore"}, "namespace")
	graphOK(t, err)
	ann.sees(nil, "blue global lore red")
}

func TestAHiddenNodeLooksLikeAMissingOne(t *testing.T) {
	r := startGraph(t, graphNamespaces)
	ann, ctx := r.as("ann"), t.Context()
	mine := ann.create(&pb.Node{Title: "mine"}).GetId()
	hidden, missing := r.as("bob").create(&pb.Node{Title: "hidden"}).GetId(), uuid.NewString()
	calls := map[string]func(id string) (any, error){
		"get":    func(id string) (any, error) { return ann.tryGet(id) },
		"update": func(id string) (any, error) { return ann.update(&pb.Node{Id: id, Title: "x"}, "title") },
		"delete": func(id string) (any, error) {
			return ann.DeleteNode(ctx, &pb.DeleteNodeRequest{Id: id, ExpectedVersion: 5})
		},
		"restore": func(id string) (any, error) { return ann.RestoreNode(ctx, &pb.RestoreNodeRequest{Id: id}) },
		"purge":   func(id string) (any, error) { return ann.PurgeNode(ctx, &pb.PurgeNodeRequest{Id: id}) },
		"edges":   func(id string) (any, error) { return ann.ListEdges(ctx, &pb.ListEdgesRequest{NodeId: id}) },
		"link":    func(id string) (any, error) { return ann.tryLink(&pb.Edge{From: mine, To: id}) },
		"import": func(id string) (any, error) {
			return ann.tryImport(graphEdgeItem(&pb.Edge{From: id, To: mine, Relation: "r"}))
		},
		"merge": func(id string) (any, error) {
			return ann.MergeNodes(ctx, &pb.MergeNodesRequest{KeepId: mine, DropId: id})
		},
		"verb": func(id string) (any, error) {
			return ann.TransitionNode(ctx, &pb.TransitionNodeRequest{Id: id, Verb: "approve"})
		},
	}
	answer := func(call func(string) (any, error), id string) string {
		_, err := call(id)
		wire, _ := proto.MarshalOptions{Deterministic: true}.Marshal(status.Convert(err).Proto())
		return strings.ReplaceAll(string(wire), id, "ID")
	}
	for name, call := range calls {
		if a, b := answer(call, hidden), answer(call, missing); a != b || !strings.Contains(a, "not found") {
			t.Errorf("%s: %q for a hidden node, %q for a missing one", name, a, b)
		}
	}
	denials := r.records(&pb.AuditFilter{Target: hidden, Denied: true})
	if len(denials) != len(calls) {
		t.Errorf("%d denials are logged for %d calls", len(denials), len(calls))
	}
}

func TestEveryDecisionIsLoggedAndAListIsOneRecord(t *testing.T) {
	r := startGraph(t, graphNamespaces)
	r.op.load(&pb.Node{Title: "a", Namespace: "red"}, &pb.Node{Title: "b", Namespace: "lore"}, &pb.Node{Title: "c", Namespace: "blue"})
	ann := r.as("ann")
	ann.get(ann.list(nil, 0)[0].GetId())
	host, err := pb.NewHostServiceClient(r.Operator()).GetStatus(t.Context(), &pb.GetStatusRequest{})
	graphOK(t, err)

	logged := r.records(&pb.AuditFilter{Actor: "ann", Allowed: true})
	if len(logged) != 2 {
		t.Fatalf("a list and a get left %+v", logged)
	}
	for _, rec := range logged {
		if want := host.GetPolicies()[0].GetVersion(); want == "" || rec.Decision["version"] != want {
			t.Errorf("%v does not name version %q", rec.Decision, want)
		}
	}
	if summary, _ := logged[0].Decision["summary"].(map[string]any); summary["allowed"] != 2.0 || summary["considered"] != 2.0 {
		t.Errorf("the list's record: %v", logged[0].Decision)
	}
	r.op.list(nil, 0)
	if got := r.records(&pb.AuditFilter{Actor: "operator", Target: "nodes"}); len(got) != 1 {
		t.Errorf("the operator's list left %+v", got)
	}
}

func TestTheOutsideExamplesRunUnchanged(t *testing.T) {
	example := func(name string) string {
		text, err := os.ReadFile(testkit.Shared(t, "examples/"+name))
		graphOK(t, err)
		return string(text)
	}
	r := startGraph(t, example("namespaces.toml"))
	r.as("dutybound").create(&pb.Node{Title: "private"})
	r.as("kai").create(&pb.Node{Title: "public", Namespace: "shared"})
	r.as("kai").sees(nil, "private public")
	r.as("other").sees(nil, "public")
	r.as("").sees(nil, "")
	_, err := r.as("dutybound").tryCreate(&pb.Node{Title: "x", Namespace: "shared"})
	graphFails(t, err, codes.PermissionDenied, "shared")

	r = startGraph(t, example("matrix.toml"), "agent_roles.yaml", example("agent_roles.yaml"))
	r.as("knowledge_base_agent").create(&pb.Node{Title: "fact"})
	r.as("screening_agent").create(&pb.Node{Title: "scratch", Collection: "l1_working_memory"})
	r.as("financial_analyst_agent").sees(nil, "fact")
	r.as("analyst").sees(nil, "fact scratch")
	r.as("human_admin").sees(nil, "")
}
