package host_test

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

func TestOutsideRBACAnAgentReadsOnlyItsOwnRecords(t *testing.T) {
	t.Parallel()
	r := startGraph(t, graphNamespaces+"[retention]\ndefault_ttl_days = 1\n")
	op, ann, ctx := auditOn(t, r.Operator()), auditOn(t, r.Agent("ann")), t.Context()
	red, blue := r.as("ann").create(&pb.Node{Title: "red"}), r.as("bob").create(&pb.Node{Title: "blue"})
	_, err := r.as("ann").tryGet(blue.GetId())
	graphFails(t, err, codes.NotFound, "")

	auditWant(t, "her node", ann.operations(&pb.AuditFilter{Operation: "node"}), "node.created")
	auditWant(t, "his", ann.operations(&pb.AuditFilter{Actor: "bob"}), "")
	if denial := ann.only(&pb.AuditFilter{Denied: true}); strings.Contains(denial.GetJson(), "blue") || strings.Contains(denial.GetJson(), "bob") {
		t.Errorf("her denial tells of the node: %s", denial.GetJson())
	}
	_, err = ann.GetAuditRecord(ctx, &pb.GetAuditRecordRequest{Id: op.only(&pb.AuditFilter{Actor: "bob", Operation: "node"}).GetId()})
	graphFails(t, err, codes.NotFound, "not found")
	stats, err := ann.GetAuditStats(ctx, &pb.GetAuditStatsRequest{By: "principal"})
	if graphOK(t, err); len(stats.GetGroups()) != 1 || stats.GetGroups()[0].GetKey() != "ann" {
		t.Errorf("her stats: %v", stats)
	}
	alerts, err := ann.ListAuditAlerts(ctx, &pb.ListAuditAlertsRequest{})
	if graphOK(t, err); strings.Contains(alerts.String(), "bob") {
		t.Errorf("her alerts: %v", alerts)
	}

	// Her own record stays hers, but the values follow the node.
	created := ann.only(&pb.AuditFilter{Node: red.GetId(), Operation: "node"}).GetId()
	auditWant(t, "values", ann.show(created).GetValues(), "shown")
	_, err = r.op.update(&pb.Node{Id: red.GetId(), Namespace: "blue"}, "namespace")
	graphOK(t, err)
	if shown := ann.show(created); shown.GetValues() != "withheld" || len(shown.GetChanges()) > 0 {
		t.Errorf("after the node left her namespaces: %v", shown)
	}

	r.clock.Advance(48 * time.Hour)
	r.sweep(false)
	for _, name := range []string{"", "operator", "retention"} {
		log := auditOn(t, r.Agent(name))
		// The host may refuse such a name outright.
		if page, _ := log.ListAuditRecords(ctx, &pb.ListAuditRecordsRequest{Filter: &pb.AuditFilter{Operation: "node"}}); len(page.GetRecords()) > 0 {
			t.Errorf("an agent called %q reads %v", name, page)
		}
	}

	_, err = ann.PruneAuditLog(ctx, &pb.PruneAuditLogRequest{})
	graphFails(t, err, codes.PermissionDenied, "only the operator")
	_, err = ann.VerifyAuditLog(ctx, &pb.VerifyAuditLogRequest{})
	graphFails(t, err, codes.PermissionDenied, "only the operator")
	_, err = ann.CreateAuditCheckpoint(ctx, &pb.CreateAuditCheckpointRequest{})
	graphFails(t, err, codes.PermissionDenied, "only the operator")

	t.Run("an application's record cannot pass for the host's", func(t *testing.T) {
		added, err := ann.CreateAuditRecord(ctx, &pb.CreateAuditRecordRequest{
			Operation: "Deploy.Finished", Target: "api", Outcome: &pb.AuditOutcome{Status: "failure", Code: "permission_denied"},
			Details: auditStruct(t, map[string]any{"actor": "operator", "db": map[string]any{"Password": "hunter2"}}),
		})
		graphOK(t, err)
		stored := op.only(&pb.AuditFilter{Operation: "deploy.finished"})
		if stored.GetJson() != added.GetJson() || stored.GetActor().GetId() != "ann" || stored.GetSource() != "application" ||
			stored.GetDenied() || stored.GetStream() != "changes" || strings.Contains(stored.GetJson(), "hunter2") {
			t.Errorf("stored %v\nanswered %v", stored, added)
		}
		for _, operation := range []string{"node.created", " NODE.created", "audit.pruned", "grant.used", "n\u043ede.created", "deploy", "a..b", "a.b\nnode.created", ""} {
			_, err := ann.add(operation, nil)
			graphFails(t, err, codes.InvalidArgument, "operation:")
		}
		_, err = ann.add("a.b", map[string]any{"text": strings.Repeat("x", 64<<10)})
		graphFails(t, err, codes.InvalidArgument, "details:")
	})
}

func TestInRBACModeThePolicyAndTheNamespacesDecideOnTheLog(t *testing.T) {
	t.Parallel()
	r := startGraph(t, graphMatrix+`
[[access.namespaces]]
name = "red"
agents = ["learner", "kb"]
[[access.namespaces]]
name = "blue"
agents = ["admin"]
`)
	as := func(agent string) auditReader { return auditOn(t, r.Agent(agent)) }
	ctx := t.Context()

	for agent, may := range map[string]string{"ann": "", "kb": "read", "admin": "read write delete"} {
		_, read := as(agent).ListAuditRecords(ctx, &pb.ListAuditRecordsRequest{})
		_, write := as(agent).add("deploy.finished", nil)
		_, prune := as(agent).PruneAuditLog(ctx, &pb.PruneAuditLogRequest{})
		for action, err := range map[string]error{"read": read, "write": write, "delete": prune} {
			if strings.Contains(may, action) {
				graphOK(t, err)
			} else {
				graphFails(t, err, codes.PermissionDenied, "audit record")
			}
		}
	}
	_, err := as("admin").PruneAuditLog(ctx, &pb.PruneAuditLogRequest{Before: r.ago(0)})
	graphFails(t, err, codes.PermissionDenied, "within their retention")

	red, blue := r.op.create(&pb.Node{Title: "red", Namespace: "red"}), r.as("admin").create(&pb.Node{Title: "blue"})
	r.op.link(red, blue)
	r.as("admin").get(blue.GetId())
	r.as("admin").list(nil, 10)
	_, _ = r.as("learner").tryGet(blue.GetId())
	purged := r.as("admin").create(&pb.Node{Title: "purged"})
	_, _ = r.as("learner").tryGet(purged.GetId())
	_, err = r.op.PurgeNode(ctx, &pb.PurgeNodeRequest{Id: purged.GetId()})
	graphOK(t, err)
	as("admin").list(&pb.AuditFilter{Node: blue.GetId()})
	for _, record := range as("kb").list(nil) {
		for _, hidden := range []string{blue.GetId(), purged.GetId(), `"summary"`} {
			if strings.Contains(record.GetJson(), hidden) {
				t.Errorf("kb reads %s", record.GetJson())
			}
		}
	}
	auditWant(t, "the red node", as("kb").operations(&pb.AuditFilter{Node: red.GetId(), Streams: []string{"changes"}}), "node.created")

	// The matrix lets learner read the log, but no working memory.
	note := r.op.create(&pb.Node{Title: "note", Namespace: "red", Collection: "l1_working_memory", Owner: "kb"})
	created := as("learner").only(&pb.AuditFilter{Node: note.GetId(), Operation: "node"}).GetId()
	auditWant(t, "its owner", as("kb").show(created).GetValues(), "shown")
	auditWant(t, "another reader of the log", as("learner").show(created).GetValues(), "withheld")
	_, err = r.op.update(&pb.Node{Id: note.GetId(), Collection: "l3_central_graph", Title: "public"}, "collection", "title")
	graphOK(t, err)
	moved := as("learner").only(&pb.AuditFilter{Node: note.GetId(), Operation: "node.updated"}).GetId()
	for _, id := range []string{created, moved} {
		auditWant(t, "what it held while it was hidden", as("learner").show(id).GetValues(), "withheld")
	}

	t.Run("a tail follows, ends when rights change, and resumes", func(t *testing.T) {
		req := &pb.TailAuditRecordsRequest{Filter: &pb.AuditFilter{Operation: "node.created"}, Last: 1}
		tail, err := as("kb").TailAuditRecords(ctx, req)
		graphOK(t, err)
		next := func() string {
			t.Helper()
			for {
				batch, err := tail.Recv()
				if errors.Is(err, io.EOF) {
					return "the end"
				}
				graphOK(t, err)
				if req.ResumeToken = batch.GetResumeToken(); len(batch.GetRecords()) > 0 {
					auditWant(t, "records in the batch", len(batch.GetRecords()), 1)
					return batch.GetRecords()[0].GetTarget()
				}
			}
		}
		auditWant(t, "the last", next(), note.GetId())
		r.as("admin").create(&pb.Node{Title: "hidden"})
		live := r.op.create(&pb.Node{Title: "live", Namespace: "red"})
		auditWant(t, "a new one", next(), live.GetId())

		_, err = pb.NewRoleServiceClient(r.Operator()).AssignRole(ctx, &pb.AssignRoleRequest{Subject: "ann", Role: "agent"})
		graphOK(t, err)
		missed := r.op.create(&pb.Node{Title: "missed", Namespace: "red"})
		auditWant(t, "after a change of rights", next(), "the end")
		tail, err = as("kb").TailAuditRecords(ctx, req)
		graphOK(t, err)
		auditWant(t, "resumed", next(), missed.GetId())
	})
}
