package console_test

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
)

const (
	markup = `"><img src=x onerror=alert(1)><script>alert(2)</script>`
	people = `
agents:
  screener: {role: agent}
  analyst: {role: agent}
  librarian: {role: knowledge_base_agent}
`
)

func question(subject, action, resource string) *cortexv1.CheckRequest {
	return &cortexv1.CheckRequest{Subject: &cortexv1.Subject{Id: subject}, Action: &cortexv1.Action{Name: action}, Resource: &cortexv1.Resource{Type: resource}}
}

// busyHour gives a host an hour of traffic, with a burst of denials in it.
func busyHour(t *testing.T) (h *hosttest.Host, allowed, denied int) {
	var minute atomic.Int64
	start, random := time.Now().Truncate(time.Hour), rand.New(rand.NewPCG(1, 2))
	h = hosttest.Start(t, hosttest.Options{
		Config: "[access]\nmode = \"rbac\"\nroles_file = \"people.yaml\"\n", Files: map[string]string{"people.yaml": people},
		Now: func() time.Time { return start.Add(time.Duration(minute.Load()) * time.Minute) },
	})
	for i := range 60 {
		minute.Store(int64(i))
		var batch []*cortexv1.CheckRequest
		for range 6 + min(i, 60-i)/5 + random.IntN(5) {
			batch = append(batch, question([]string{"screener", "analyst", "librarian"}[random.IntN(3)], "read", "l3_central_graph"))
			allowed++
		}
		for n := random.IntN(9)/8 + max(0, 5-max(i-41, 41-i)); n > 0; n-- {
			batch = append(batch, question("screener", "write", "credibility_scores"))
			denied++
		}
		must(cortexv1.NewCheckServiceClient(h.Agent("gateway")).BatchCheck(t.Context(), &cortexv1.BatchCheckRequest{Checks: batch}))(t)
		must(cortexv1.NewGraphServiceClient(h.Agent("librarian")).CreateNode(t.Context(), &cortexv1.CreateNodeRequest{
			Node: &cortexv1.Node{Kind: "fact", Title: "Filing " + strconv.Itoa(i)},
		}))(t)
		allowed++
	}
	return h, allowed, denied
}

func TestPagesInChromium(t *testing.T) {
	b := newBrowser(t)
	h, allowed, denied := busyHour(t)
	ctx, checks := t.Context(), cortexv1.NewCheckServiceClient(h.Operator())
	allows := func(subject, action, resource string) bool {
		return must(checks.Check(ctx, question(subject, action, resource)))(t).GetAllow()
	}

	// The overview counts and draws what happened.
	b.open(h.HTTPURL)
	b.photograph("login")
	b.fill("#token", h.OperatorToken())
	b.follow("#login")
	if b.text("#allowed") != strconv.Itoa(allowed) || b.text("#denied") != strconv.Itoa(denied) || b.count("#decisions rect.allowed") != 60 ||
		b.count("#decisions rect.denied") < 9 || !evaluate[bool](b, "document.querySelector('#latency path.p95').getBBox().width > 500") {
		t.Errorf("want %d allowed and %d denied, drawn: %s", allowed, denied, b.text("main"))
	}
	b.shows("#alerts", "denial rate", "screener")
	b.photograph("overview")
	b.follow(`a[href="/?span=7d"]`)
	b.shows("#denied", strconv.Itoa(denied))

	// Markup stays text wherever an agent can put it.
	must(cortexv1.NewRoleServiceClient(h.Operator()).AssignRole(ctx, &cortexv1.AssignRoleRequest{Subject: markup, Role: "knowledge_base_agent"}))(t)
	must(cortexv1.NewRoleServiceClient(h.Operator()).AssignRole(ctx, &cortexv1.AssignRoleRequest{Subject: markup, Role: markup}))(t)
	graph, why := cortexv1.NewGraphServiceClient(h.Agent(markup)), metadata.AppendToOutgoingContext(ctx, "x-cortex-reason-bin", "\u202e"+markup)
	node := must(graph.CreateNode(ctx, &cortexv1.CreateNodeRequest{Node: &cortexv1.Node{Kind: "fact", Title: "Rates rise in May"}}))(t)
	node.Title = markup
	must(graph.UpdateNode(why, &cortexv1.UpdateNodeRequest{Node: node, UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"title"}}}))(t)
	for _, agent := range []string{markup, "analyst"} {
		must(cortexv1.NewRequestServiceClient(h.Agent(agent)).CreateAccessRequest(why, &cortexv1.CreateAccessRequestRequest{
			Terms: &cortexv1.GrantTerms{Actions: []string{"read"}, Resources: []string{"reports"}},
		}))(t)
	}
	for range 11 {
		allows(markup, markup, markup)
	}
	b.follow(`nav a[href="/"]`)
	b.shows("#alerts", "<script>alert(2)</script>")

	// The log: filters, pages, a diff, an explanation, and verification.
	b.follow(`nav a[href="/audit"]`)
	b.shows("#verification", "not verified")
	b.follow("#verify")
	b.shows("#notice", "are intact")
	b.shows("#verification .good", "verified")
	b.photograph("audit")
	b.fill(`[name=actor]`, markup)
	b.fill(`[name=operation]`, "node.updated")
	b.follow("#filter")
	b.shows("#records", markup)
	b.follow("#records td a")
	b.shows("#diff del", "Rates rise in May")
	b.shows("#diff ins", markup)
	b.shows("dl", `\u202e`+markup)
	b.photograph("change")
	b.open(h.HTTPURL + "/audit?since=2h&operation=node.created")
	first := b.count("#records td a")
	b.follow("#older")
	if second := b.count("#records td a"); first != 50 || second != 11 || b.count("#older") != 0 {
		t.Errorf("pages of %d and %d records", first, second)
	}
	b.open(h.HTTPURL + "/audit?decision=denied&role=agent&resource=credibility_scores")
	if rows := b.count("#records td a"); rows != denied {
		t.Errorf("%d denials listed, want %d", rows, denied)
	}
	b.follow("#records td a")
	b.shows("#explanation", "denied", "screener", "write", "credibility_scores", "no_permission", "Evaluated agent")
	b.photograph("decision")

	// Access: the matrix, requests, and a trial that spends no grant.
	b.follow(`nav a[href="/access"]`)
	b.shows("#matrix tr:nth-child(2) th", markup)
	b.shows("#matrix tr:nth-child(3) td:nth-child(4)", "read own write own")
	b.shows("#requests", markup, "analyst")
	b.follow(`#requests button[value=approve]`)
	b.shows("#notice", "Approved")
	for name, value := range map[string]string{"subject": markup, "action": "read", "resource": "reports/" + markup, "context": "channel=</textarea>" + markup} {
		b.fill("#try [name="+name+"]", value)
	}
	b.follow("#try button")
	b.shows("#explanation", "allowed by grant", "no rule")
	b.photograph("access")
	if !allows(markup, "read", "reports") || allows(markup, "read", "reports") {
		t.Error("want the approval to be good for one use, even after the trial")
	}
	b.fill("#requests [name=extent]", "1h")
	b.follow(`#requests button[value=approve]`)
	b.shows("#grants", "analyst", "until")
	granted := allows("analyst", "read", "reports")
	if b.follow("#grants button"); !granted || allows("analyst", "read", "reports") {
		t.Error("want the grant to hold until it is revoked")
	}
	must(cortexv1.NewRequestServiceClient(h.Agent("analyst")).CreateAccessRequest(ctx, &cortexv1.CreateAccessRequestRequest{
		Terms: &cortexv1.GrantTerms{Actions: []string{"read"}, Resources: []string{markup}},
	}))(t)
	b.follow(`nav a[href="/access"]`)
	b.follow(`#requests button[value=deny]`)
	b.shows("main", "Denied the request", "Nobody is waiting")

	// Policies: a shadow's disagreements, promote, and roll back.
	plugins := cortexv1.NewPluginServiceClient(h.Operator())
	load := must(plugins.LoadPlugin(metadata.AppendToOutgoingContext(ctx, "x-cortex-reason-bin", "simpler roles")))(t)
	if err := load.Send(&cortexv1.LoadPluginRequest{Candidate: &cortexv1.PluginCandidate{Slot: "rbac", Stock: "roles"}, Shadow: true}); err != nil {
		t.Fatal(err)
	}
	must(load.CloseAndRecv())(t)
	allows("analyst", "read", "l3_central_graph")
	allows(markup, "write", "l3_central_graph")
	testkit.Eventually(t, "the shadow has disagreed", func() bool {
		b.follow(`nav a[href="/policies"]`)
		return strings.Contains(b.text(".shadow"), "2 disagreed")
	})
	b.shows(".shadow", markup, "analyst")
	b.photograph("policies")
	b.fill(".shadow [name=reason]", "geprüft")
	b.follow(".promote")
	b.shows("#rbac", "promoted", "geprüft")
	promoted := !allows("analyst", "read", "l3_central_graph")
	b.photograph("promoted")
	b.follow(`nav a[href="/access"]`)
	b.shows("#matrix", "writer", "search")
	b.follow(`nav a[href="/policies"]`)
	if b.follow("#rbac .rollback"); !promoted || !allows("analyst", "read", "l3_central_graph") {
		t.Error("want promoting to change the answer, and rolling back to restore it")
	}

	b.resize(400)
	for _, path := range []string{"/audit?stream=grants", "/policies", "/access", "/"} {
		b.open(h.HTTPURL + path)
	}
	b.photograph("narrow")

	// Even a script that got into a page would not run.
	if evaluate[bool](b, "document.body.append(Object.assign(document.createElement('script'), {text: 'window.ran = true'})), window.ran === true") {
		t.Error("the content security policy let a script run")
	}
	b.follow("#logout")
	b.open(h.HTTPURL + "/audit")
	b.need("#token")
}
