package host_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
)

// policyQuick makes a host follow its files without delay.
const policyQuick = "[plugins]\npoll_interval = '20ms'\nsettle_time = '10ms'\n"

// policyRoles has the stock `roles` policy read policy.yaml, with kai in the role r.
const policyRoles = "[access]\nmode = 'rbac'\nroles_file = 'roles.yaml'\n[plugins.rbac]\nmodule = 'roles'\nconfig = 'policy.yaml'\n"

// policyGrants is a config in which r may do some actions on docs. Every
// prefix that ends with a line after the fourth parses too.
func policyGrants(actions ...string) string {
	return "roles:\n  r:\n    grants:\n      docs:\n        - " + strings.Join(actions, "\n        - ") + "\n"
}

// policyRig is a host, and the operator's hands on it.
type policyRig struct {
	*hosttest.Host
	t       *testing.T
	plugins cortexv1.PluginServiceClient
}

func policyOptions(config string) hosttest.Options {
	return hosttest.Options{Config: config, Files: map[string]string{"roles.yaml": "agents: {kai: {role: r}}\n", "policy.yaml": policyGrants("read")}}
}

func policyStart(t *testing.T, opts hosttest.Options) policyRig {
	t.Helper()
	if opts.Edit == nil {
		// Starting instances is most of what these tests cost.
		opts.Edit = func(c *config.Config) { c.Plugins.Namespace.Limits.Instances = 1 }
	}
	h := hosttest.Start(t, opts)
	return policyRig{h, t, cortexv1.NewPluginServiceClient(h.Operator())}
}

func (r policyRig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r policyRig) refused(err error, code codes.Code, text string) {
	r.t.Helper()
	if status.Code(err) != code || !strings.Contains(err.Error(), text) {
		r.t.Fatalf("got %v, want %s with %q", err, code, text)
	}
}

func policyStock(slot, name, config string) *cortexv1.PluginCandidate {
	c := &cortexv1.PluginCandidate{Slot: slot, Stock: name}
	if config != "" {
		c.Config, c.ConfigName = []byte(config), "candidate.yaml"
	}
	return c
}

func policyModule(slot string, module []byte) *cortexv1.PluginCandidate {
	return &cortexv1.PluginCandidate{Slot: slot, Module: module, Source: "test.wasm"}
}

func (r policyRig) send(ctx context.Context, messages ...*cortexv1.LoadPluginRequest) (*cortexv1.PluginVersion, error) {
	stream, err := r.plugins.LoadPlugin(ctx)
	if err != nil {
		return nil, err
	}
	for _, m := range messages {
		if stream.Send(m) != nil {
			break // the answer says why
		}
	}
	return stream.CloseAndRecv()
}

func (r policyRig) try(c *cortexv1.PluginCandidate) error {
	_, err := r.send(r.t.Context(), &cortexv1.LoadPluginRequest{Candidate: c})
	return err
}

func (r policyRig) load(c *cortexv1.PluginCandidate) string {
	r.t.Helper()
	v, err := r.send(r.t.Context(), &cortexv1.LoadPluginRequest{Candidate: c})
	r.ok(err)
	return v.GetVersion()
}

func (r policyRig) shadow(c *cortexv1.PluginCandidate) string {
	r.t.Helper()
	v, err := r.send(r.t.Context(), &cortexv1.LoadPluginRequest{Candidate: c, Shadow: true})
	r.ok(err)
	return v.GetVersion()
}

func (r policyRig) rollback(to string) (*cortexv1.PluginVersion, error) {
	return r.plugins.RollbackPlugin(r.t.Context(), &cortexv1.RollbackPluginRequest{Slot: "rbac", Version: to})
}

// listed returns a slot's "active" or "shadow" version, or nil.
func (r policyRig) listed(slot, state string) *cortexv1.PluginVersion {
	r.t.Helper()
	list, err := r.plugins.ListPlugins(r.t.Context(), &cortexv1.ListPluginsRequest{})
	r.ok(err)
	for _, v := range list.GetPlugins() {
		if v.GetSlot() == slot && v.GetState() == state {
			return v
		}
	}
	return nil
}

// history reads the rbac slot's, in small pages.
func (r policyRig) history() (entries []*cortexv1.PluginVersion) {
	r.t.Helper()
	for req := (&cortexv1.ListPluginHistoryRequest{Slot: "rbac", PageSize: 2}); ; {
		page, err := r.plugins.ListPluginHistory(r.t.Context(), req)
		r.ok(err)
		entries = append(entries, page.GetPlugins()...)
		if req.PageToken = page.GetNextPageToken(); req.GetPageToken() == "" {
			return entries
		}
	}
}

func policyQuestion(subject, action string) *cortexv1.CheckRequest {
	return &cortexv1.CheckRequest{Subject: &cortexv1.Subject{Id: subject}, Action: &cortexv1.Action{Name: action}, Resource: &cortexv1.Resource{Type: "docs", Id: "1"}}
}

func (r policyRig) ask(question *cortexv1.CheckRequest) *cortexv1.CheckResponse {
	r.t.Helper()
	answer, err := cortexv1.NewCheckServiceClient(r.Operator()).Check(r.t.Context(), question)
	r.ok(err)
	return answer
}

// may lists which of read, write and delete kai may do on docs, in one snapshot.
func (r policyRig) may() string {
	r.t.Helper()
	actions, batch := []string{"read", "write", "delete"}, &cortexv1.BatchCheckRequest{}
	for _, action := range actions {
		batch.Checks = append(batch.Checks, policyQuestion("kai", action))
	}
	answers, err := cortexv1.NewCheckServiceClient(r.Operator()).BatchCheck(r.t.Context(), batch)
	r.ok(err)
	var allowed []string
	for i, answer := range answers.GetResults() {
		if answer.GetEffect() == "allow" {
			allowed = append(allowed, actions[i])
		}
	}
	return strings.Join(allowed, " ")
}

func (r policyRig) expect(want string) {
	r.t.Helper()
	if got := r.may(); got != want {
		r.t.Fatalf("kai may %q, want %q", got, want)
	}
}

func (r policyRig) await(want string) {
	r.t.Helper()
	testkit.Eventually(r.t, fmt.Sprintf("kai may %q", want), func() bool { return r.may() == want })
}

func (r policyRig) status() *cortexv1.GetStatusResponse {
	r.t.Helper()
	s, err := cortexv1.NewHostServiceClient(r.Operator()).GetStatus(r.t.Context(), &cortexv1.GetStatusRequest{})
	r.ok(err)
	return s
}

func (r policyRig) warns(text string) bool {
	r.t.Helper()
	return slices.ContainsFunc(r.status().GetWarnings(), func(w string) bool { return strings.Contains(w, text) })
}

func (r policyRig) awaitWarning(text string) {
	r.t.Helper()
	testkit.Eventually(r.t, "status warns of "+text, func() bool { return r.warns(text) })
}

type policyRecord struct {
	ID, Reason string
	Actor      struct{ ID, Kind string }
	Details    map[string]any
	Decision   struct {
		Version string
		Effect  string
	}
}

// records returns those of an operation, newest first.
func (r policyRig) records(operation string) (records []policyRecord) {
	r.t.Helper()
	for req := (&cortexv1.ListAuditRecordsRequest{Filter: &cortexv1.AuditFilter{Operation: operation}, PageSize: 1000}); ; {
		page, err := cortexv1.NewAuditServiceClient(r.Operator()).ListAuditRecords(r.t.Context(), req)
		r.ok(err)
		for _, listed := range page.GetRecords() {
			var record policyRecord
			r.ok(json.Unmarshal([]byte(listed.GetJson()), &record))
			records = append(records, record)
		}
		if req.PageToken = page.GetNextPageToken(); req.GetPageToken() == "" {
			return records
		}
	}
}

func (r policyRig) create(agent string, node *cortexv1.Node) (*cortexv1.Node, error) {
	conn := r.Operator()
	if agent != "" {
		conn = r.Agent(agent)
	}
	node.Kind, node.Title = "fact", "a title"
	return cortexv1.NewGraphServiceClient(conn).CreateNode(r.t.Context(), &cortexv1.CreateNodeRequest{Node: node})
}

// get returns the status and the body of an HTTP path, as the operator sees it.
func (r policyRig) get(path string) (int, string) {
	r.t.Helper()
	request, err := http.NewRequestWithContext(r.t.Context(), http.MethodGet, r.HTTPURL+path, nil)
	r.ok(err)
	request.Header.Set("Authorization", "Bearer "+r.OperatorToken())
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	r.ok(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	r.ok(err)
	return response.StatusCode, string(body)
}
