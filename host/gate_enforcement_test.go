package host_test

import (
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

func gateCheck(r *graphRig, collection string) *pb.CheckResponse {
	r.t.Helper()
	resp, err := pb.NewCheckServiceClient(r.Agent("bob")).Check(r.t.Context(), &pb.CheckRequest{
		Action: &pb.Action{Name: "delete"}, Resource: &pb.Resource{Type: collection},
	})
	graphOK(r.t, err)
	return resp
}

// gateWeakened checks what holds under every weaker enforcement.
func gateWeakened(r *graphRig, word string) {
	r.t.Helper()
	host, err := pb.NewHostServiceClient(r.Operator()).GetStatus(r.t.Context(), &pb.GetStatusRequest{})
	if err != nil || !strings.Contains(strings.Join(host.GetWarnings(), "\n"), word) || !strings.Contains(r.Log(), word) {
		r.t.Errorf("status (%v, %v) or the log does not warn of %s", host.GetWarnings(), err, word)
	}
	_, err = pb.NewHostServiceClient(r.Agent("admin")).Sweep(r.t.Context(), &pb.SweepRequest{})
	graphFails(r.t, err, codes.PermissionDenied, "only the operator")
	_, err = pb.NewGraphServiceClient(r.Token("not-a-token-of-this-host")).GetStats(r.t.Context(), &pb.GetStatsRequest{})
	graphFails(r.t, err, codes.Unauthenticated, "")
}

func TestMonitorLogsADenialAndLetsItThrough(t *testing.T) {
	r := startGraph(t, graphMatrix+"enforcement = \"monitor\"\n")
	mine := r.as("ann").create(&pb.Node{Title: "mine", Collection: gateWorking})
	r.as("bob").get(mine.GetId())
	r.as("bob").sees(nil, "mine")
	if resp := gateCheck(r, gateWorking); !resp.GetAllow() || resp.GetEnforced() || resp.GetEffect() != "no_rule" {
		t.Errorf("the check says %v", resp)
	}
	denials := r.records(&pb.AuditFilter{Actor: "bob", Denied: true})
	if len(denials) != 3 {
		t.Fatalf("three denials left %+v", denials)
	}
	for _, rec := range denials {
		if rec.Decision["enforced"] != false {
			t.Errorf("logged as %v", rec.Decision)
		}
	}
	gateWeakened(r, "monitor")
}

func TestMonitorCoversNamespacesToo(t *testing.T) {
	r := startGraph(t, strings.Replace(graphNamespaces, "[access]", "[access]\nenforcement = \"monitor\"", 1))
	blue := r.as("bob").create(&pb.Node{Title: "blue"})
	r.as("ann").get(blue.GetId())
	r.as("ann").sees(nil, "blue")
	if denials := r.records(&pb.AuditFilter{Actor: "ann", Denied: true}); len(denials) != 2 || blue.GetNamespace() != "blue" {
		t.Errorf("two denials left %+v", denials)
	}
}

func TestOffChecksNothingAndStillAuditsChanges(t *testing.T) {
	r := startGraph(t, graphMatrix+"enforcement = \"off\"\n")
	graphOK(t, r.as("eve").delete(r.as("ann").create(&pb.Node{Title: "mine"}).GetId()))
	if got := r.records(&pb.AuditFilter{Actor: "eve"}); len(got) != 1 || got[0].Operation != "node.deleted" {
		t.Errorf("the log has %+v", got)
	}
	gateWeakened(r, "ENFORCEMENT IS OFF")
}

func TestEnforceOnlyMonitorsTheOtherCollections(t *testing.T) {
	r := startGraph(t, graphMatrix+"enforce_only = [\"l1_working_memory\"]\n")
	held := r.as("ann").create(&pb.Node{Title: "held", Collection: gateWorking})
	loose := r.as("ann").create(&pb.Node{Title: "loose", Collection: "l2_agent_cache"})
	bob := r.as("bob")
	bob.sees(nil, "loose")
	_, err := bob.tryGet(held.GetId())
	graphFails(t, err, codes.PermissionDenied, "read denied")
	_, err = bob.update(&pb.Node{Id: loose.GetId(), Collection: gateWorking}, "collection")
	graphFails(t, err, codes.PermissionDenied, "write denied")
	if gateCheck(r, gateWorking).GetAllow() || !gateCheck(r, "l2_agent_cache").GetAllow() {
		t.Error("checks do not follow enforce_only")
	}
	gateWeakened(r, "ENFORCEMENT IS WEAKENED")
}

func TestWeakEnforcementDoesNotOpenOtherNamespacesRecords(t *testing.T) {
	for _, enforcement := range []string{"monitor", "off"} {
		r := startGraph(t, graphMatrix+"enforcement = \""+enforcement+"\"\nnamespaces = [{ name = \"red\", agents = [\"kb\"] }]\n")
		mine, theirs := r.op.create(&pb.Node{Title: "a", Namespace: "red"}), r.op.create(&pb.Node{Title: "b", Namespace: "blue"})
		resp, err := pb.NewAuditServiceClient(r.Agent("kb")).ListAuditRecords(t.Context(), &pb.ListAuditRecordsRequest{})
		if text := resp.String(); err != nil || !strings.Contains(text, mine.GetId()) || strings.Contains(text, theirs.GetId()) {
			t.Errorf("%s: %v, %s", enforcement, err, text)
		}
	}
}
