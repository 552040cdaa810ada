package host_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const accessRolesPolicy = "[plugins.rbac]\nmodule = \"roles\"\n"

func (h *accessHost) assignments(req *cortexv1.ListRolesRequest) (lines []string) {
	h.t.Helper()
	for req.PageSize = 2; ; {
		page := accessOK(h.roles().ListRoles(h.t.Context(), req))(h.t)
		for _, a := range page.GetAssignments() {
			lines = append(lines, fmt.Sprint(a.GetSubject(), " ", a.GetRole(), " ", a.GetSource(), " ", a.GetDisabled()))
		}
		if req.PageToken = page.GetNextPageToken(); req.PageToken == "" {
			return lines
		}
	}
}

func TestAccessStoredRoles(t *testing.T) {
	h := accessStart(t, accessRolesPolicy+"[access]\nmode = \"rbac\"\nroles_file = \"people.yaml\"\n",
		map[string]string{"people.yaml": "agents:\n  ann: {role: reader}\n"})
	ctx, doc := t.Context(), h.node(&cortexv1.Node{Collection: "docs"})
	revoke := func(subject, role string) (*cortexv1.RevokeRoleResponse, error) {
		return h.roles().RevokeRole(ctx, &cortexv1.RevokeRoleRequest{Subject: subject, Role: role})
	}

	t.Run("effective on the next request, and audited", func(t *testing.T) {
		accessWant(t, h.get("kai", doc), codes.PermissionDenied, "")
		h.assign("kai", "reader")
		accessWant(t, h.get("kai", doc), codes.OK, "")
		accessOK(revoke("kai", "reader"))(t)
		accessWant(t, h.get("kai", doc), codes.PermissionDenied, "")
		accessWant(t, accessErr(revoke("kai", "reader")), codes.NotFound, "role list")
		for _, operation := range []string{"role.assigned", "role.revoked"} {
			if got := h.records(operation); len(got) != 1 || got[0].Target != "kai" || got[0].Details["role"] != "reader" {
				t.Errorf("%s: %+v", operation, got)
			}
		}
	})

	t.Run("they add to the file's", func(t *testing.T) {
		h.assign("ann", "writer", "reader")
		if got := h.check(accessQuestion("ann", "write", "docs")); !got.GetAllow() || !slices.Equal(got.GetPoliciesEvaluated(), []string{"reader", "writer"}) {
			t.Errorf("got %v", got)
		}
		want := []string{"ann reader file false", "ann reader stored false", "ann writer stored false"}
		if got := h.assignments(&cortexv1.ListRolesRequest{}); !slices.Equal(got, want) {
			t.Errorf("listed %q", got)
		}
		if got := h.assignments(&cortexv1.ListRolesRequest{Role: "writer"}); !slices.Equal(got, want[2:]) {
			t.Errorf("listed %q", got)
		}
		if !accessOK(revoke("ann", "reader"))(t).GetStillInFile() {
			t.Error("revoking did not tell of the file")
		}
		accessWant(t, accessErr(revoke("ann", "reader")), codes.FailedPrecondition, "roles file")
		accessWant(t, accessErr(h.roles().ListRoles(ctx, &cortexv1.ListRolesRequest{PageToken: "abcd"})), codes.InvalidArgument, "page_token")
	})

	t.Run("they expire without a sweep", func(t *testing.T) {
		for _, life := range []time.Duration{time.Minute, time.Hour} { // the second replaces the first
			accessOK(h.roles().AssignRole(ctx, &cortexv1.AssignRoleRequest{Subject: "bo", Role: "admin", ExpiresIn: durationpb.New(life)}))(t)
		}
		h.assign("bo", "reader")
		h.pass(time.Hour - time.Nanosecond)
		before := h.allows("bo", "delete", "docs")
		h.pass(time.Nanosecond)
		if !before || h.allows("bo", "delete", "docs") || !h.allows("bo", "read", "docs") {
			t.Error("want admin to end on the hour, and reader to stay")
		}
		if got := h.assignments(&cortexv1.ListRolesRequest{Subject: "bo"}); !slices.Equal(got, []string{"bo reader stored false"}) {
			t.Errorf("listed %q", got)
		}
		h.sweep()
		h.sweep()
		if got := h.records("role.expired"); len(got) != 1 || got[0].Details["role"] != "admin" || got[0].Actor.Kind != "system" {
			t.Errorf("records: %+v", got)
		}
	})

	t.Run("a disabled subject gets nothing, even after a restart", func(t *testing.T) {
		token := h.token("ann", true)
		h.grant(accessTerms("ann", "*", "*"), false, nil)
		h.disable("ann", true)
		h.disable("roleless", true)
		h.Restart()
		accessWant(t, h.get("ann", doc), codes.PermissionDenied, "disabled")
		accessWant(t, accessErr(accessOwner(ctx, h.Token(token))), codes.PermissionDenied, "disabled")
		if reply := h.http("/access/v1/evaluation", accessAboutAnn, "Authorization", "Bearer "+token); reply.status != http.StatusForbidden {
			t.Errorf("over HTTP: %+v", reply)
		}
		if got := h.check(accessQuestion("ann", "read", "docs")); got.GetAllow() || got.GetCode() != "subject_disabled" {
			t.Errorf("a check about it: %v", got)
		}
		want := []string{"ann reader file true", "ann writer stored true", "bo reader stored false", "roleless  stored true"}
		if got := h.assignments(&cortexv1.ListRolesRequest{}); !slices.Equal(got, want) {
			t.Errorf("listed %q", got)
		}
		h.disable("ann", false)
		accessOK(accessOwner(ctx, h.Token(token)))(t)
		if len(h.records("subject.disabled")) != 2 || len(h.records("subject.enabled")) != 1 {
			t.Error("not all of it was recorded")
		}
		_, err := h.roles().SetSubjectDisabled(ctx, &cortexv1.SetSubjectDisabledRequest{Subject: "operator", Disabled: true})
		accessWant(t, err, codes.InvalidArgument, "cannot be disabled")
	})

	t.Run("the roles of the policy without config", func(t *testing.T) {
		for role, want := range map[string][]string{
			"reader": {"read", "search"}, "writer": {"read", "write", "search"}, "admin": {"read", "write", "delete", "admin", "search", "export"},
		} {
			h.assign("a-"+role, role)
			for _, action := range []string{"read", "write", "delete", "admin", "search", "export"} {
				if h.allows("a-"+role, action, "docs") != slices.Contains(want, action) || h.allows("a-"+role, action, "system") != (role == "admin") {
					t.Errorf("%s, %s", role, action)
				}
			}
		}
	})
}

func TestAccessRolesPolicyGuardsNodes(t *testing.T) {
	h := accessStart(t, accessRolesPolicy+"config = \"roles.yaml\"\n[access]\nmode = \"rbac\"\n", map[string]string{"roles.yaml": `
roles:
  viewer:   {grants: {"*": [read]}}
  searcher: {grants: {docs: [search]}}
  exporter: {grants: {docs: [export]}}
  keeper:   {grants: {docs: [admin]}}
  auditor:  {grants: {system: [read]}}
  author:   {inherits: [viewer], grants: {docs: ["write:own", "delete:own", publish]}}
  senior:   {inherits: [author]}
`})
	ctx := t.Context()
	for _, role := range []string{"viewer", "searcher", "exporter", "keeper", "auditor", "author", "senior"} {
		h.assign(role, role)
	}
	h.assign("both", "viewer", "searcher")
	h.assign("janitor", "viewer", "keeper")
	graph := func(agent string) cortexv1.GraphServiceClient { return cortexv1.NewGraphServiceClient(h.Agent(agent)) }
	doc := h.node(&cortexv1.Node{Collection: "docs", Owner: "senior"})
	h.node(&cortexv1.Node{Collection: "notes"})

	for agent, want := range map[string][3]int{"viewer": {2, 0, 0}, "searcher": {0, 1, 0}, "exporter": {0, 0, 1}, "both": {2, 1, 0}, "keeper": {}, "auditor": {}} {
		listed, _ := graph(agent).ListNodes(ctx, &cortexv1.ListNodesRequest{})
		found, _ := graph(agent).SearchNodes(ctx, &cortexv1.SearchNodesRequest{Query: "fact"})
		exported, _ := accessOK(graph(agent).Export(ctx, &cortexv1.ExportRequest{}))(t).Recv()
		if got := [3]int{len(listed.GetNodes()), len(found.GetNodes()), len(exported.GetItems())}; got != want {
			t.Errorf("%s lists, finds and exports %v, want %v", agent, got, want)
		}
	}

	if !h.allows("senior", "publish", "docs") || h.allows("senior", "publish", "notes") || h.allows("viewer", "read", "system") {
		t.Error("want an action of our own on docs alone, and * not to cover system")
	}
	accessWant(t, accessErr(accessLog(ctx, h.Agent("auditor"), "")), codes.OK, "")
	accessWant(t, accessErr(accessLog(ctx, h.Agent("viewer"), "")), codes.PermissionDenied, "")

	remove := func(agent string) error {
		return accessErr(graph(agent).DeleteNode(ctx, &cortexv1.DeleteNodeRequest{Id: doc}))
	}
	restore := func(agent string) error {
		return accessErr(graph(agent).RestoreNode(ctx, &cortexv1.RestoreNodeRequest{Id: doc}))
	}
	purge := func(agent string) error {
		return accessErr(graph(agent).PurgeNode(ctx, &cortexv1.PurgeNodeRequest{Id: doc}))
	}
	accessWant(t, remove("author"), codes.PermissionDenied, "what it owns")
	accessWant(t, remove("janitor"), codes.PermissionDenied, "")
	accessWant(t, remove("senior"), codes.OK, "")
	accessWant(t, restore("senior"), codes.PermissionDenied, "")
	accessWant(t, restore("janitor"), codes.OK, "")
	accessWant(t, remove("senior"), codes.OK, "")
	accessWant(t, purge("senior"), codes.PermissionDenied, "")
	accessWant(t, purge("janitor"), codes.OK, "")
}
