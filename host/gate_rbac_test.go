package host_test

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/testplugins"
)

const (
	gateWorking = "l1_working_memory"
	gatePattern = "pattern_lifecycle"
)

func TestADenialNamesItsReasonAndRecord(t *testing.T) {
	r := startGraph(t, graphMatrix)
	mine := r.as("ann").create(&pb.Node{Title: "mine", Collection: gateWorking})
	_, err := r.as("bob").tryGet(mine.GetId())
	denial := r.records(&pb.AuditFilter{Actor: "bob", Denied: true})
	if len(denial) != 1 {
		t.Fatalf("one denial left %+v", denial)
	}
	graphFails(t, err, codes.PermissionDenied, denial[0].ID)
	info, _ := status.Convert(err).Details()[0].(*errdetails.ErrorInfo)
	if info.GetReason() != "out_of_scope" || info.GetMetadata()["record_id"] != denial[0].ID {
		t.Errorf("the details are %v", info)
	}
	_, err = r.as("").tryGet(mine.GetId())
	graphFails(t, err, codes.PermissionDenied, "no agent id")
	r.as("bob").sees(nil, "")
	r.as("admin").sees(nil, "mine")
}

func TestRBACAndNamespacesMustBothAllow(t *testing.T) {
	r := startGraph(t, graphMatrix+"[[access.namespaces]]\nname = \"team\"\nagents = [\"ann\", \"kb\"]\n")
	fact := r.as("kb").create(&pb.Node{Title: "fact"})
	r.as("ann").sees(nil, "fact")
	_, err := r.as("ann").update(&pb.Node{Id: fact.GetId(), Title: "x"}, "title")
	graphFails(t, err, codes.PermissionDenied, "write denied")
	_, err = r.as("admin").tryGet(fact.GetId())
	graphFails(t, err, codes.NotFound, "not found")
}

func TestAPatternGoesThroughItsLifecycle(t *testing.T) {
	r := startGraph(t, graphMatrix)
	id := r.as("ann").create(&pb.Node{Title: "p", Collection: gatePattern, State: "ACTIVE"}).GetId()
	for _, step := range []struct {
		agent, verb string
		code        codes.Code
		state       string
	}{
		{"ann", "validate", codes.PermissionDenied, "PROPOSED"},
		{"admin", "approve", codes.FailedPrecondition, "PROPOSED"},
		{"bob", "approve", codes.PermissionDenied, "PROPOSED"}, // may not even learn the state
		{"kb", "bless", codes.InvalidArgument, "PROPOSED"},
		{"kb", "Validate", codes.OK, "VALIDATED"},
		{"kb", "approve", codes.PermissionDenied, "VALIDATED"},
		{"admin", "approve", codes.OK, "APPROVED"},
		{"admin", "reject", codes.FailedPrecondition, "APPROVED"},
		{"kb", "activate", codes.OK, "ACTIVE"},
		{"learner", "deprecate", codes.OK, "DEPRECATED"},
		{"admin", "archive", codes.OK, "ARCHIVED"},
	} {
		_, err := r.as(step.agent).TransitionNode(t.Context(), &pb.TransitionNodeRequest{Id: id, Verb: step.verb})
		if state := r.op.get(id).GetState(); status.Code(err) != step.code || state != step.state {
			t.Errorf("%+v: got %v and %s", step, err, state)
		}
		if _, err := r.as("bob").tryGet(id); (err == nil) != (step.state == "ACTIVE") {
			t.Errorf("another agent's read in %s: %v", step.state, err)
		}
	}
	_, err := r.as("admin").update(&pb.Node{Id: id, State: "ACTIVE"}, "state")
	graphFails(t, err, codes.InvalidArgument, "transition")
	_, err = r.as("kb").tryCreate(&pb.Node{Title: "p", Collection: gatePattern})
	graphFails(t, err, codes.PermissionDenied, "propose denied")
	if got := r.records(&pb.AuditFilter{Operation: "node.transitioned"}); len(got) != 5 || got[4].Details["to"] != "ARCHIVED" {
		t.Errorf("the log has %+v", got)
	}
}

func TestTheStateGraphIsConfig(t *testing.T) {
	ann := startGraph(t, `
[access.lifecycle]
collection = "drafts"
initial = "DRAFT"
transitions.publish = { from = ["DRAFT"], to = "PUBLISHED" }
`).as("ann")
	draft := ann.create(&pb.Node{Title: "d", Collection: "drafts"})
	got, err := ann.TransitionNode(t.Context(), &pb.TransitionNodeRequest{Id: draft.GetId(), Verb: "publish"})
	if err != nil || draft.GetState() != "DRAFT" || got.GetState() != "PUBLISHED" {
		t.Errorf("from %v to %v, %v", draft, got, err)
	}
	_, err = ann.TransitionNode(t.Context(), &pb.TransitionNodeRequest{Id: ann.create(&pb.Node{Title: "x"}).GetId(), Verb: "publish"})
	graphFails(t, err, codes.FailedPrecondition, "no lifecycle")
}

func TestOfRacingTransitionsOneWins(t *testing.T) {
	r := startGraph(t, graphMatrix)
	admin := r.as("admin")
	for range 10 {
		id := admin.create(&pb.Node{Title: "p", Collection: gatePattern}).GetId()
		var wins atomic.Int32
		var racers sync.WaitGroup
		for range 8 {
			racers.Go(func() {
				if _, err := admin.TransitionNode(t.Context(), &pb.TransitionNodeRequest{Id: id, Verb: "validate"}); err == nil {
					wins.Add(1)
				} else {
					graphFails(t, err, codes.FailedPrecondition, "VALIDATED")
				}
			})
		}
		racers.Wait()
		if version := admin.get(id).GetVersion(); wins.Load() != 1 || version != 2 {
			t.Fatalf("%d won, and the node is at version %d", wins.Load(), version)
		}
	}
}

func TestMovingIsNoWayAroundARule(t *testing.T) {
	r := startGraph(t, graphMatrix)
	for _, c := range []struct {
		why, agent string
		from, to   *pb.Node
		code       codes.Code
	}{
		{"between one's own tiers", "ann", &pb.Node{Collection: gateWorking, Owner: "ann"}, &pb.Node{Collection: "l2_agent_cache", Owner: "ann"}, codes.OK},
		{"into a collection one cannot write", "ann", &pb.Node{Collection: gateWorking, Owner: "ann"}, &pb.Node{Owner: "ann"}, codes.PermissionDenied},
		{"into another's memory", "ann", &pb.Node{Collection: gateWorking, Owner: "ann"}, &pb.Node{Collection: gateWorking, Owner: "bob"}, codes.PermissionDenied},
		{"out of another's memory", "ann", &pb.Node{Collection: gateWorking, Owner: "bob"}, &pb.Node{Collection: gateWorking, Owner: "ann"}, codes.PermissionDenied},
		{"in place of a delete", "kb", &pb.Node{Owner: "bob"}, &pb.Node{Collection: gateWorking, Owner: "kb"}, codes.PermissionDenied},
		{"to where one may delete", "admin", &pb.Node{Collection: "credibility_scores", Owner: "admin"}, &pb.Node{Owner: "admin"}, codes.PermissionDenied},
		{"with every right", "admin", &pb.Node{Owner: "bob"}, &pb.Node{Collection: "credibility_scores", Owner: "ann"}, codes.OK},
		{"into the lifecycle", "admin", &pb.Node{Owner: "bob"}, &pb.Node{Collection: gatePattern, Owner: "bob"}, codes.FailedPrecondition},
		{"out of the lifecycle", "admin", &pb.Node{Collection: gatePattern, Owner: "bob"}, &pb.Node{Owner: "bob"}, codes.FailedPrecondition},
	} {
		c.from.Title = c.why
		c.to.Id = r.op.create(c.from).GetId()
		_, err := r.as(c.agent).update(c.to, "collection", "owner")
		if moved := r.op.get(c.to.GetId()).GetVersion() == 2; status.Code(err) != c.code || moved != (c.code == codes.OK) {
			t.Errorf("%s: %v, want %s", c.why, err, c.code)
		}
	}
}

func TestWritingIsNoWayToRead(t *testing.T) {
	r := startGraph(t, graphMatrix+"[plugins.rbac]\nmodule = \"roles\"\nconfig = \"policy.yaml\"\n",
		"policy.yaml", `roles: {agent: {grants: {inbox: [write], mine: [read, write]}}}`)
	ann := r.as("ann")
	letter, mine := r.op.create(&pb.Node{Title: "secret", Collection: "inbox", Owner: "ann"}), ann.create(&pb.Node{Title: "m", Collection: "mine"})
	got, err := ann.update(&pb.Node{Id: letter.GetId(), Importance: new(1.0)}, "importance")
	if err != nil || got.GetVersion() != 2 || strings.Contains(got.String(), "secret") {
		t.Errorf("the update answered %v, %v", got, err)
	}
	_, err = ann.update(&pb.Node{Id: letter.GetId(), Collection: "mine"}, "collection")
	graphFails(t, err, codes.PermissionDenied, "read denied")
	_, err = ann.MergeNodes(t.Context(), &pb.MergeNodesRequest{KeepId: mine.GetId(), DropId: letter.GetId()})
	graphFails(t, err, codes.PermissionDenied, "read denied")
}

func TestTaggingIsNoWayToRead(t *testing.T) {
	// The policy lets anyone write, and read what is tagged "public".
	r := startGraph(t, graphMatrix+"[plugins.rbac]\nmodule = \"m.wasm\"\n", "m.wasm", string(testplugins.Mentioning("writ", "publ")))
	id := r.op.create(&pb.Node{Title: "secret"}).GetId()
	_, err := r.as("ann").update(&pb.Node{Id: id, Tags: []string{"public"}}, "tags")
	graphFails(t, err, codes.PermissionDenied, "read denied")
	_, err = r.as("ann").update(&pb.Node{Id: id, Tags: []string{"other"}}, "tags")
	graphOK(t, err)
}

func TestAOneUseGrantCoversAWholeRequest(t *testing.T) {
	r := startGraph(t, graphMatrix)
	id := r.op.create(&pb.Node{Title: "fact"}).GetId()
	_, err := pb.NewGrantServiceClient(r.Operator()).CreateGrant(t.Context(), &pb.CreateGrantRequest{
		Once: true, Terms: &pb.GrantTerms{Subject: "ann", Actions: []string{"write"}, Resources: []string{"l3_central_graph/" + id}},
	})
	graphOK(t, err)
	// New tags make the gate ask about the node twice: as it is, and as it will be.
	_, err = r.as("ann").update(&pb.Node{Id: id, Tags: []string{"a"}}, "tags")
	graphOK(t, err)
	_, err = r.as("ann").update(&pb.Node{Id: id, Tags: []string{"b"}}, "tags")
	graphFails(t, err, codes.PermissionDenied, "write denied")
}
