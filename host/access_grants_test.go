package host_test

import (
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/testplugins"
)

func (h *accessHost) grantByID(id string) *cortexv1.Grant {
	h.t.Helper()
	return accessOK(h.grants().GetGrant(h.t.Context(), &cortexv1.GetGrantRequest{Id: id}))(h.t)
}

// history returns the operations on a target in one stream, oldest first.
func (h *accessHost) history(stream, target string) (operations []string) {
	h.t.Helper()
	for _, r := range h.records("") {
		if r.Stream == stream && r.Target == target {
			operations = append(operations, r.Operation)
		}
	}
	return operations
}

func (h *accessHost) wantHistory(t *testing.T, stream, target string, want ...string) {
	t.Helper()
	if got := h.history(stream, target); !slices.Equal(got, want) {
		t.Errorf("the %s stream has %v, want %v", stream, got, want)
	}
}

func TestAccessGrantsOnNodes(t *testing.T) {
	h := accessStart(t, `
[access]
mode = "rbac"
[[access.namespaces]]
name = "open"
agents = ["*"]
[[access.namespaces]]
name = "vault"
agents = ["keeper"]
[[access.namespaces]]
name = "library"
agents = ["*"]
write = ["keeper"]
`, nil)
	ctx := t.Context()
	report, other := h.node(&cortexv1.Node{Collection: "reports", Namespace: "open"}), h.node(&cortexv1.Node{Collection: "reports", Namespace: "open"})
	listed := func(agent string) int {
		page, _ := cortexv1.NewGraphServiceClient(h.Agent(agent)).ListNodes(ctx, &cortexv1.ListNodesRequest{})
		return len(page.GetNodes())
	}
	remove := func(agent, id string) error {
		return accessErr(cortexv1.NewGraphServiceClient(h.Agent(agent)).DeleteNode(ctx, &cortexv1.DeleteNodeRequest{Id: id}))
	}

	t.Run("it lifts no-rule, for what it names, until revoked", func(t *testing.T) {
		accessWant(t, h.get("kai", report), codes.PermissionDenied, "")
		id := h.grant(accessTerms("kai", "read", "reports/"+report), false, nil)
		h.Restart()
		accessWant(t, h.get("kai", report), codes.OK, "")
		accessWant(t, h.get("kai", other), codes.PermissionDenied, "")
		accessWant(t, h.get("ann", report), codes.PermissionDenied, "")
		accessWant(t, remove("kai", report), codes.PermissionDenied, "")
		h.pass(time.Minute)
		if n := listed("kai"); n != 1 {
			t.Errorf("listed %d nodes", n)
		}
		list := accessOK(h.grants().ListGrants(ctx, &cortexv1.ListGrantsRequest{Subject: "kai"}))(t).GetGrants()
		if len(list) != 1 || list[0].GetTimesUsed() != 2 || !list[0].GetLastUsedAt().AsTime().Equal(accessMonday.Add(time.Minute)) {
			t.Errorf("grants: %v", list)
		}

		revoked := accessOK(h.grants().RevokeGrant(ctx, &cortexv1.RevokeGrantRequest{Id: id[24:]}))(t)
		accessWant(t, h.get("kai", report), codes.PermissionDenied, "")
		accessWant(t, accessErr(h.grants().RevokeGrant(ctx, &cortexv1.RevokeGrantRequest{Id: id})), codes.FailedPrecondition, "already revoked")
		if revoked.GetState() != "revoked" || h.grantByID(id).GetTimesUsed() != 2 {
			t.Errorf("revoked: %v", revoked)
		}
		h.wantHistory(t, "grants", id, "grant.created", "grant.used", "grant.used", "grant.revoked")
	})

	t.Run("it expires without a sweep", func(t *testing.T) {
		id := h.grant(accessTerms("bo", "read", "reports"), false, durationpb.New(time.Hour))
		h.pass(time.Hour - time.Nanosecond)
		accessWant(t, h.get("bo", report), codes.OK, "")
		h.pass(time.Nanosecond)
		accessWant(t, h.get("bo", report), codes.PermissionDenied, "")
		if live := accessOK(h.grants().ListGrants(ctx, &cortexv1.ListGrantsRequest{}))(t).GetGrants(); len(live) != 0 || h.grantByID(id).GetState() != "expired" {
			t.Errorf("still listed: %v", live)
		}
		h.sweep()
		h.sweep()
		h.wantHistory(t, "grants", id, "grant.created", "grant.used", "grant.expired")
	})

	t.Run("one of many racing requests gets a one-use grant", func(t *testing.T) {
		id := h.grant(accessTerms("cy", "read", "reports"), true, nil)
		if n := listed("cy"); n != 0 {
			t.Errorf("it opened a list of %d nodes", n)
		}
		var passed atomic.Int32
		var wg sync.WaitGroup
		graph := cortexv1.NewGraphServiceClient(h.Agent("cy"))
		for range 16 {
			wg.Go(func() {
				if _, err := graph.GetNode(ctx, &cortexv1.GetNodeRequest{Id: report}); err == nil {
					passed.Add(1)
				} else {
					accessWant(t, err, codes.PermissionDenied, "")
				}
			})
		}
		wg.Wait()
		if g := h.grantByID(id); passed.Load() != 1 || g.GetState() != "spent" || g.GetTimesUsed() != 1 {
			t.Errorf("%d passed; %v", passed.Load(), g)
		}
	})

	t.Run("a one-use grant is not spent where it is not needed", func(t *testing.T) {
		once := h.grant(accessTerms("di", "read", "*"), true, nil)
		h.grant(accessTerms("di", "read", "reports"), false, nil)
		h.assign("di", "agent")
		if !h.allows("di", "read", "reports") || !h.allows("di", "read", "l3_central_graph") || h.grantByID(once).GetState() != "active" {
			t.Error("want the lasting grant and the role to be used first")
		}
	})

	t.Run("it never crosses a namespace boundary, or opens the log by *", func(t *testing.T) {
		h.grant(accessTerms("ed", "*", "*"), false, nil)
		accessWant(t, h.get("ed", h.node(&cortexv1.Node{Collection: "reports", Namespace: "vault"})), codes.NotFound, "")
		accessWant(t, remove("ed", h.node(&cortexv1.Node{Collection: "reports", Namespace: "library"})), codes.PermissionDenied, "")
		accessWant(t, remove("ed", other), codes.OK, "")
		accessWant(t, accessErr(accessLog(ctx, h.Agent("ed"), "")), codes.PermissionDenied, "")
	})

	t.Run("one use is a whole operation", func(t *testing.T) {
		graph, mask := cortexv1.NewGraphServiceClient(h.Agent("flo")), &fieldmaskpb.FieldMask{Paths: []string{"title"}}
		for name, operation := range map[string]func() error{
			"create": func() error {
				return accessErr(graph.CreateNode(ctx, &cortexv1.CreateNodeRequest{Node: &cortexv1.Node{Kind: "fact", Title: "new", Collection: "reports"}}))
			},
			"update": func() error {
				return accessErr(graph.UpdateNode(ctx, &cortexv1.UpdateNodeRequest{Node: &cortexv1.Node{Id: report, Title: "changed"}, UpdateMask: mask}))
			},
		} {
			h.grant(accessTerms("flo", "write", "reports"), true, nil)
			if first, second := operation(), operation(); first != nil || second == nil {
				t.Errorf("%s: %v, then %v", name, first, second)
			}
		}
	})

	t.Run("each use and its decision name each other", func(t *testing.T) {
		decisions, uses := h.records("access.decided"), h.records("grant.used")
		for _, used := range uses {
			if !slices.ContainsFunc(decisions, func(d accessRecord) bool {
				return d.ID == used.Details["decision_id"] && slices.Contains(d.Decision.Grants, used.Target)
			}) {
				t.Errorf("no decision for %s", used.text)
			}
		}
		if len(uses) < 6 {
			t.Errorf("only %d uses", len(uses))
		}
	})

	t.Run("what ended is listed for a year", func(t *testing.T) {
		count := func() int {
			h.sweep()
			return len(accessOK(h.grants().ListGrants(ctx, &cortexv1.ListGrantsRequest{All: true}))(t).GetGrants())
		}
		h.pass(364 * 24 * time.Hour)
		before := count()
		h.pass(2 * 24 * time.Hour)
		if after := count(); before != 8 || after != 3 || len(h.records("grant.pruned")) != 5 {
			t.Errorf("%d grants, then %d", before, after)
		}
	})

	t.Run("under any policy it lifts no-rule, and never a deny or a failure", func(t *testing.T) {
		for name, c := range map[string]struct {
			module []byte
			want   bool
		}{"no rule": {testplugins.Decide(abi.Decision{}), true}, "deny": {testplugins.Deny(), false}, "trap": {testplugins.Trap(abi.SlotRBAC), false}} {
			load := accessOK(cortexv1.NewPluginServiceClient(h.Operator()).LoadPlugin(ctx))(t)
			_ = load.Send(&cortexv1.LoadPluginRequest{Candidate: &cortexv1.PluginCandidate{Slot: "rbac", Module: c.module}})
			accessOK(load.CloseAndRecv())(t)
			if got := [3]bool{h.allows("ed", "read", "reports"), h.get("ed", report) == nil, listed("ed") > 0}; got != [3]bool{c.want, c.want, c.want} {
				t.Errorf("%s: check, get and list gave %v", name, got)
			}
		}
	})
}

func TestAccessGrantsByAttribute(t *testing.T) {
	h := accessStart(t, accessACLPolicy, map[string]string{"acl.yaml": accessACL})
	type object = map[string]any
	id := h.grant(&cortexv1.GrantTerms{
		Relationship: "friend", Tags: []string{"a", "b"}, Actions: []string{"use"}, Resources: []string{"tool/clock", "tool/sh*"}, Channel: "sms", Session: "42",
	}, false, nil)
	friend, here := object{"relationship": "friend", "tags": []any{"c", "b", "a"}}, object{"channel": "sms", "session": "42"}

	for name, c := range map[string]struct {
		subject        string
		attrs, context object
		tool           string
		want           bool
	}{
		"all of it matches":       {"known/f", friend, here, "shell", true},
		"tags and session as acl": {"known/f", object{"relationship": "friend", "tags": "a, b"}, object{"channel": "sms", "session": 42}, "clock", true},
		"another tool":            {"known/f", friend, here, "mail", false},
		"another relationship":    {"known/f", object{"relationship": "foe", "tags": []any{"a", "b"}}, here, "shell", false},
		"one tag short":           {"known/f", object{"relationship": "friend", "tags": []any{"a"}}, here, "shell", false},
		"another channel":         {"known/f", friend, object{"channel": "irc", "session": "42"}, "shell", false},
		"no session":              {"known/f", friend, object{"channel": "sms"}, "shell", false},
		"a rule denies":           {"unknown/f", friend, here, "shell", false},
		"a deny list denies":      {"known/f", friend, object{"channel": "sms", "session": "42", "peer_kind": "group"}, "shell", false},
	} {
		got := h.check(accessAsk(t, c.subject, c.attrs, c.context, "use", "tool/"+c.tool))
		if got.GetAllow() != c.want || slices.Contains(got.GetGrants(), id) != c.want {
			t.Errorf("%s: %v", name, got)
		}
	}
	if used := h.grantByID(id).GetTimesUsed(); used != 2 {
		t.Errorf("used %d times", used)
	}
}

func TestAccessRequests(t *testing.T) {
	h, ctx := accessStart(t, "", nil), t.Context()
	as := func(agent string) cortexv1.RequestServiceClient {
		return cortexv1.NewRequestServiceClient(h.Agent(agent))
	}
	file := func(agent string, terms *cortexv1.GrantTerms) (*cortexv1.AccessRequest, error) {
		why := metadata.AppendToOutgoingContext(ctx, "x-cortex-reason-bin", "für den Bericht")
		return as(agent).CreateAccessRequest(why, &cortexv1.CreateAccessRequestRequest{Terms: terms})
	}
	ask := func(agent string) string { return accessOK(file(agent, accessTerms("", "read", "reports")))(t).GetId() }
	own := func(agent string) []*cortexv1.AccessRequest {
		return accessOK(as(agent).ListAccessRequests(ctx, &cortexv1.ListAccessRequestsRequest{All: true}))(t).GetRequests()
	}

	t.Run("approved once, for a time or for good", func(t *testing.T) {
		for agent, c := range map[string]struct {
			approval *cortexv1.ApproveAccessRequestRequest
			want     [3]bool // at once, again, and two hours on
		}{
			"once":    {&cortexv1.ApproveAccessRequestRequest{Once: true}, [3]bool{true, false, false}},
			"hour":    {&cortexv1.ApproveAccessRequestRequest{ExpiresIn: durationpb.New(time.Hour)}, [3]bool{true, true, false}},
			"forever": {&cortexv1.ApproveAccessRequestRequest{Forever: true}, [3]bool{true, true, true}},
		} {
			c.approval.Id = ask(agent)
			if h.allows(agent, "read", "reports") {
				t.Errorf("%s: asking was enough", agent)
			}
			approved := accessOK(h.requests().ApproveAccessRequest(ctx, c.approval))(t)
			got := [3]bool{h.allows(agent, "read", "reports"), h.allows(agent, "read", "reports")}
			h.pass(2 * time.Hour)
			if got[2] = h.allows(agent, "read", "reports"); got != c.want || h.grantByID(approved.GetGrantId()).GetRequestId() != approved.GetId() {
				t.Errorf("%s: allowed %v; %v", agent, got, approved)
			}
			accessWant(t, accessErr(h.requests().ApproveAccessRequest(ctx, c.approval)), codes.FailedPrecondition, "already approved")
			h.wantHistory(t, "requests", approved.GetId(), "request.created", "request.approved")
		}
	})

	t.Run("denied, and the agent learns why", func(t *testing.T) {
		id := ask("kai")
		accessWant(t, accessErr(h.requests().ApproveAccessRequest(ctx, &cortexv1.ApproveAccessRequestRequest{Id: id})), codes.InvalidArgument, "forever")
		accessWant(t, accessErr(as("kai").ApproveAccessRequest(ctx, &cortexv1.ApproveAccessRequestRequest{Id: id, Forever: true})), codes.PermissionDenied, "operator")
		accessOK(h.requests().DenyAccessRequest(metadata.AppendToOutgoingContext(ctx, "x-cortex-reason-bin", "no need"), &cortexv1.DenyAccessRequestRequest{Id: id}))(t)
		got := own("kai")
		if len(got) != 1 || got[0].GetState() != "denied" || got[0].GetReason() != "für den Bericht" || got[0].GetAnswerReason() != "no need" || h.allows("kai", "read", "reports") {
			t.Errorf("kai sees %v", got)
		}
		h.wantHistory(t, "requests", id, "request.created", "request.denied")
	})

	t.Run("unanswered, it expires after 24 hours", func(t *testing.T) {
		id := ask("ann")
		h.Restart()
		h.pass(24*time.Hour - time.Nanosecond)
		if ask("ann") != id {
			t.Error("asking again filed a second request")
		}
		h.pass(time.Nanosecond)
		accessWant(t, accessErr(h.requests().ApproveAccessRequest(ctx, &cortexv1.ApproveAccessRequestRequest{Id: id, Once: true})), codes.FailedPrecondition, "already expired")
		if ask("ann") == id {
			t.Error("an expired request stood in for a new one")
		}
		h.sweep()
		h.wantHistory(t, "requests", id, "request.created", "request.expired")
	})

	t.Run("an agent asks only for itself, in plain words, and not without end", func(t *testing.T) {
		accessWant(t, accessErr(file("bo", accessTerms("kai", "read", "reports"))), codes.PermissionDenied, "only its own")
		accessWant(t, accessErr(as("bo").ListAccessRequests(ctx, &cortexv1.ListAccessRequestsRequest{Subject: "kai"})), codes.PermissionDenied, "only its own")
		accessWant(t, accessErr(as("").ListAccessRequests(ctx, &cortexv1.ListAccessRequestsRequest{})), codes.PermissionDenied, "no agent id")
		accessWant(t, accessErr(file("bo", accessTerms("", "*", "reports"))), codes.InvalidArgument, "actions")
		accessWant(t, accessErr(file("bo", accessTerms("", "read", "r*"))), codes.InvalidArgument, "resources")
		accessWant(t, accessErr(file("bo", nil)), codes.InvalidArgument, "actions")
		for i := range 20 {
			accessOK(file("bo", accessTerms("", "read", "reports/"+strconv.Itoa(i))))(t)
		}
		accessWant(t, accessErr(file("bo", accessTerms("", "read", "more"))), codes.ResourceExhausted, "20 pending")
		if n := len(own("bo")); n != 20 {
			t.Errorf("bo has %d requests", n)
		}
		h.pass(32 * 24 * time.Hour)
		if h.sweep(); len(own("bo")) != 0 {
			t.Error("requests that ended over 30 days ago are still listed")
		}
	})
}
