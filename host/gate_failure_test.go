package host_test

import (
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi"
	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/testplugins"
)

func TestAFailingPolicyDeniesEveryCall(t *testing.T) {
	for slot, mode := range map[abi.Slot]string{abi.SlotRBAC: "rbac", abi.SlotNamespace: "namespace"} {
		t.Run(mode, func(t *testing.T) {
			r := startGraph(t, "[access]\nmode = \""+mode+"\"\n[plugins."+mode+"]\nmodule = \"trap.wasm\"\n", "trap.wasm", string(testplugins.Trap(slot)))
			global, ann, ctx := r.op.create(&pb.Node{Title: "global"}), r.as("ann"), t.Context()
			_, get := ann.tryGet(global.GetId())
			_, create := ann.tryCreate(&pb.Node{Title: "x"})
			_, list := ann.ListNodes(ctx, &pb.ListNodesRequest{})
			_, stats := ann.GetStats(ctx, &pb.GetStatsRequest{})
			_, briefing := ann.GetBriefing(ctx, &pb.GetBriefingRequest{})
			stream, err := ann.Export(ctx, &pb.ExportRequest{})
			graphOK(t, err)
			_, export := stream.Recv()
			failures := []error{get, create, list, stats, briefing, export}
			for _, err := range failures {
				graphFails(t, err, codes.PermissionDenied, "plugin_trap")
			}
			logged := r.records(&pb.AuditFilter{Actor: "ann", Denied: true})
			if len(logged) != len(failures) || logged[0].Decision["code"] != "plugin_trap" {
				t.Errorf("%d denials left %+v", len(failures), logged)
			}
			r.op.sees(nil, "global")
		})
	}
}

func TestAResolverCannotOpenMoreThanItNames(t *testing.T) {
	module := testplugins.Resolve(abi.NamespaceAnswer{Readable: []string{"*", "red"}, Writable: []string{"", "*"}, Default: "blue"})
	r := startGraph(t, "[access]\nmode = \"namespace\"\n[plugins.namespace]\nmodule = \"m.wasm\"\n", "m.wasm", string(module))
	r.op.load(&pb.Node{Title: "red", Namespace: "red"}, &pb.Node{Title: "blue", Namespace: "blue"})
	global := r.op.create(&pb.Node{Title: "global"})
	r.as("ann").sees(nil, "global red")
	r.as("").sees(nil, "global")
	_, err := r.as("ann").tryCreate(&pb.Node{Title: "x"})
	graphFails(t, err, codes.PermissionDenied, "blue")
	graphFails(t, r.as("ann").delete(global.GetId()), codes.PermissionDenied, "only the operator")
}

func TestAFailingEvictionPolicyEvictsNothing(t *testing.T) {
	r := startGraph(t, retentionByHand+"by_kind.brief = 1\nmax_nodes.limit = 1\n[plugins.eviction]\nmodule = \"trap.wasm\"\n",
		"trap.wasm", string(testplugins.Trap(abi.SlotEviction)))
	r.op.load(&pb.Node{Title: "a"}, &pb.Node{Title: "b"}, &pb.Node{Title: "old", Kind: "brief", CreatedAt: r.ago(2 * retentionDay)})
	_, err := pb.NewHostServiceClient(r.Operator()).Sweep(t.Context(), &pb.SweepRequest{})
	graphFails(t, err, codes.FailedPrecondition, "nothing was evicted")
	r.op.sees(nil, "a b")
	if logged := r.records(&pb.AuditFilter{Operation: "retention.swept"}); len(logged) != 1 || !strings.HasPrefix(logged[0].Outcome.Code, "plugin_") {
		t.Errorf("the log has %+v", logged)
	}
}
