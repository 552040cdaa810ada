package host_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const (
	accessTokenMode = "[auth]\nmode = \"token\"\n"
	accessAgentID   = "x-cortex-agent-id"
	accessAboutAnn  = `{"subject":{"type":"agent","id":"ann"},"action":{"name":"read"},"resource":{"type":"docs","id":"7"}}`
)

func TestAccessTokens(t *testing.T) {
	// Weakened enforcement must change none of this.
	h, ctx := accessStart(t, accessTokenMode+"[access]\nenforcement = \"off\"\n", nil), t.Context()
	made := accessOK(h.tokens().CreateToken(ctx, &cortexv1.CreateTokenRequest{Agent: "kai"}))(t)
	secret := made.GetSecret()

	t.Run("the token decides the agent", func(t *testing.T) {
		for _, headers := range [][]string{nil, {accessAgentID, "kai"}} {
			if owner, err := accessOwner(ctx, h.Token(secret), headers...); owner != "kai" {
				t.Errorf("with %v: %q, %v", headers, owner, err)
			}
		}
		accessWant(t, accessErr(accessOwner(ctx, h.Token(secret), accessAgentID, "ann")), codes.Unauthenticated, `says "ann"`)
		accessWant(t, accessErr(accessOwner(ctx, h.Operator(), accessAgentID, "ann")), codes.Unauthenticated, `says "ann"`)
	})

	t.Run("nothing else does", func(t *testing.T) {
		accessWant(t, accessErr(accessOwner(ctx, h.Agent("kai"))), codes.Unauthenticated, "token create")
		accessWant(t, accessErr(accessOwner(ctx, h.Token(secret+"x"))), codes.Unauthenticated, "does not know")
		accessWant(t, accessErr(accessOwner(ctx, h.Token(made.GetToken().GetId()))), codes.Unauthenticated, "does not know")
		for _, value := range []string{secret, "Basic " + secret, "Bearer "} {
			accessWant(t, accessErr(accessOwner(ctx, h.Agent(""), "authorization", value)), codes.Unauthenticated, "Bearer TOKEN")
		}
		reply := h.http("/access/v1/evaluation", accessAboutAnn, accessAgentID, "ann")
		if reply.status != http.StatusUnauthorized || !strings.HasPrefix(reply.header.Get("WWW-Authenticate"), "Bearer") {
			t.Errorf("over HTTP: %+v", reply)
		}
	})

	t.Run("asking about others needs decide", func(t *testing.T) {
		gateway := h.token("gateway", true)
		ask := func(token, subject string) error {
			return accessErr(cortexv1.NewCheckServiceClient(h.Token(token)).Check(ctx, accessQuestion(subject, "read", "docs")))
		}
		accessWant(t, ask(secret, "kai"), codes.OK, "")
		accessWant(t, ask(secret, "ann"), codes.PermissionDenied, "--decide")
		accessWant(t, ask(gateway, "ann"), codes.OK, "")
		for token, want := range map[string]int{secret: http.StatusForbidden, gateway: http.StatusOK, h.OperatorToken(): http.StatusOK} {
			for path, body := range map[string]string{"evaluation": accessAboutAnn, "evaluations": `{"evaluations":[` + accessAboutAnn + `]}`} {
				if reply := h.http("/access/v1/"+path, body, "Authorization", "bearer "+token); reply.status != want {
					t.Errorf("%s: %+v, want %d", path, reply, want)
				}
			}
		}
		_, err := cortexv1.NewTokenServiceClient(h.Token(gateway)).CreateToken(ctx, &cortexv1.CreateTokenRequest{Agent: "more"})
		accessWant(t, err, codes.PermissionDenied, "operator")
	})

	t.Run("it expires", func(t *testing.T) {
		brief := accessOK(h.tokens().CreateToken(ctx, &cortexv1.CreateTokenRequest{Agent: "brief", ExpiresIn: durationpb.New(time.Hour)}))(t)
		h.pass(time.Hour - time.Nanosecond)
		accessOK(accessOwner(ctx, h.Token(brief.GetSecret())))(t)
		h.pass(time.Nanosecond)
		accessWant(t, accessErr(accessOwner(ctx, h.Token(brief.GetSecret()))), codes.Unauthenticated, "is expired")
		active := accessOK(h.tokens().ListTokens(ctx, &cortexv1.ListTokensRequest{Agent: "brief"}))(t).GetTokens()
		all := accessOK(h.tokens().ListTokens(ctx, &cortexv1.ListTokensRequest{Agent: "brief", All: true}))(t).GetTokens()
		if len(active) != 0 || len(all) != 1 || all[0].GetState() != "expired" {
			t.Errorf("active: %v; all: %v", active, all)
		}
	})

	t.Run("bad input", func(t *testing.T) {
		for field, req := range map[string]*cortexv1.CreateTokenRequest{
			"agent: is required": {}, "reserved": {Agent: "Operator"}, "control": {Agent: "a\x1b[2J"}, "limit": {Agent: strings.Repeat("a", 257)},
			"expires_in": {Agent: "kai", ExpiresIn: durationpb.New(0)},
		} {
			accessWant(t, accessErr(h.tokens().CreateToken(ctx, req)), codes.InvalidArgument, field)
		}
		accessWant(t, accessErr(h.tokens().RevokeToken(ctx, &cortexv1.RevokeTokenRequest{})), codes.InvalidArgument, "id")
		accessWant(t, accessErr(h.tokens().RevokeToken(ctx, &cortexv1.RevokeTokenRequest{Id: "0"})), codes.InvalidArgument, "fits 3 tokens")
		accessWant(t, accessErr(h.tokens().RevokeToken(ctx, &cortexv1.RevokeTokenRequest{Id: secret})), codes.NotFound, "token list")
	})

	t.Run("revoked at once, and for good", func(t *testing.T) {
		other, conn := h.token("kai", false), h.Token(secret)
		open := accessOK(cortexv1.NewGraphServiceClient(conn).Import(ctx))(t)
		importOne := func(title string) error {
			_ = open.Send(&cortexv1.ImportRequest{Items: []*cortexv1.Item{{Item: &cortexv1.Item_Node{Node: &cortexv1.Node{Kind: "fact", Title: title}}}}})
			return accessErr(open.Recv())
		}
		accessWant(t, importOne("before"), codes.OK, "")
		accessOK(h.tokens().RevokeToken(ctx, &cortexv1.RevokeTokenRequest{Id: made.GetToken().GetId()[24:]}))(t)
		accessWant(t, importOne("after"), codes.Unauthenticated, "")
		accessWant(t, accessErr(accessOwner(ctx, conn)), codes.Unauthenticated, "is revoked")
		h.Restart()
		accessWant(t, accessErr(accessOwner(ctx, h.Token(secret))), codes.Unauthenticated, "is revoked")
		accessOK(accessOwner(ctx, h.Token(other)))(t)
		if got := h.records("token.revoked"); len(got) != 1 || got[0].Target != made.GetToken().GetId() || got[0].Actor.Kind != "operator" {
			t.Errorf("records: %+v", got)
		}
	})

	t.Run("the secret is kept nowhere", func(t *testing.T) {
		kept := accessOK(h.tokens().ListTokens(ctx, &cortexv1.ListTokensRequest{All: true}))(t).String() + h.Log()
		for _, r := range h.records("") {
			kept += r.text
		}
		for _, path := range accessOK(filepath.Glob(filepath.Join(h.Dir, "data", "*")))(t) {
			data, _ := os.ReadFile(path) // a folder reads as nothing
			kept += string(data)
		}
		if !strings.Contains(kept, h.OperatorToken()) || strings.Contains(strings.ToLower(kept), strings.ToLower(secret[7:])) {
			t.Error("want the search to find operator.token, and no agent's secret")
		}
	})
}

func TestAccessHeaderMode(t *testing.T) {
	h, ctx := accessStart(t, "[auth]\nallowed_hosts = [\"cortex.example\"]\n", nil), t.Context()

	t.Run("no header makes the operator or a system actor", func(t *testing.T) {
		for _, name := range []string{"operator", "OPERATOR", "system", "retention", "decay-engine", ""} {
			claims := metadata.AppendToOutgoingContext(ctx, "x-cortex-actor-kind", "operator", "x-cortex-roles", "human_admin")
			_, err := cortexv1.NewRoleServiceClient(h.Agent(name)).AssignRole(claims, &cortexv1.AssignRoleRequest{Subject: "kai", Role: "human_admin"})
			accessWant(t, err, codes.PermissionDenied, "operator")
			_, err = accessOwner(claims, h.Agent(name))
			if reserved := strings.EqualFold(name, "operator"); reserved != (err != nil) {
				t.Errorf("creating a node as %q: %v", name, err)
			}
		}
		created := h.records("node.created")
		if len(created) != 4 || slices.ContainsFunc(created, func(r accessRecord) bool { return r.Actor.Kind != "agent" || len(r.Actor.Roles) > 0 }) {
			t.Errorf("records: %+v", created)
		}
	})

	t.Run("a token still counts, and a bad one is not ignored", func(t *testing.T) {
		if owner, err := accessOwner(ctx, h.Token(h.token("kai", false))); owner != "kai" {
			t.Errorf("got %q, %v", owner, err)
		}
		accessWant(t, accessErr(accessOwner(ctx, h.Token("wrong"), accessAgentID, "kai")), codes.Unauthenticated, "does not know")
	})

	t.Run("unclear headers are refused", func(t *testing.T) {
		accessWant(t, accessErr(accessOwner(ctx, h.Agent("kai"), accessAgentID, "ann")), codes.InvalidArgument, "several values")
		accessWant(t, accessErr(accessOwner(ctx, h.Agent("kai"), "x-request-id", strings.Repeat("r", 1025))), codes.InvalidArgument, "x-request-id")
		accessWant(t, accessErr(accessOwner(ctx, h.Agent("kai"), "x-cortex-reason-bin", "\xff")), codes.InvalidArgument, "UTF-8")
	})

	t.Run("web pages are kept out", func(t *testing.T) {
		before := len(h.records("access.decided"))
		for _, headers := range [][]string{
			{"Host", "rebound.example"},
			{"Host", "rebound.example", "Origin", "http://rebound.example", "Sec-Fetch-Site", "same-origin"},
			{"Origin", "https://page.example"},
			{"Origin", "http://127.0.0.1:1"},
			{"Origin", "null"},
			{"Sec-Fetch-Site", "cross-site"},
			{"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "iframe"},
		} {
			for path, body := range map[string]string{"/access/v1/evaluation": accessAboutAnn, "/metrics": "", "/": ""} {
				if reply := h.http(path, body, headers...); reply.status != http.StatusForbidden {
					t.Errorf("%s with %v: %d", path, headers, reply.status)
				}
			}
		}
		for _, kind := range []string{"", "text/plain", "application/x-www-form-urlencoded", "text/plain; application/json"} {
			if reply := h.http("/access/v1/evaluation", accessAboutAnn, "Content-Type", kind); reply.status != http.StatusBadRequest {
				t.Errorf("as %q: %+v", kind, reply)
			}
		}
		if after := len(h.records("access.decided")); after != before {
			t.Errorf("%d of those were decided", after-before)
		}
		reply := h.http("/access/v1/evaluation", accessAboutAnn, "Host", "cortex.example", "Content-Type", "Application/JSON; charset=utf-8")
		if reply.status != http.StatusOK || reply.header.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("a plain client: %+v", reply)
		}
		if reply := h.http("/readyz", "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"); reply.body != "ready" {
			t.Errorf("a followed link: %+v", reply)
		}
	})
}

func TestAccessFailedLoginsAreLoggedAtABoundedRate(t *testing.T) {
	h := accessStart(t, accessTokenMode, nil)
	guess := h.Token("a-wrong-guess")
	fail := func(times int) {
		for range times {
			accessWant(t, accessErr(accessOwner(t.Context(), guess, accessAgentID, "kai")), codes.Unauthenticated, "")
		}
	}
	fail(50)
	h.pass(time.Second)
	fail(5)
	h.sweep()

	var failures []accessRecord
	for _, r := range h.records("") {
		if r.Outcome.Status == "failure" {
			failures = append(failures, r)
		}
	}
	if len(failures) != 22 || failures[20].Details["suppressed"] != 30.0 || failures[21].Details["suppressed"] != 4.0 {
		t.Fatalf("want 20 records, one that tells of 30 more, and the sweep's of 4; got %+v", failures)
	}
	first := failures[0]
	if first.Operation != "auth.failed" || first.Outcome.Code != "unauthenticated" || first.Details["cause"] != "unknown_token" ||
		first.Actor.ID != "" || !strings.HasPrefix(first.PeerAddress, "127.0.0.1:") {
		t.Errorf("the first: %s", first.text)
	}
	if logs := h.Log(); strings.Count(logs, "refused a caller") != 21 || strings.Contains(logs+first.text, "a-wrong-guess") {
		t.Errorf("the host's log:\n%s", logs)
	}
}

func TestAccessRateLimits(t *testing.T) {
	h := accessStart(t, `
[auth.rate_limits]
default = { per_second = 5 }
roles.slow = { per_second = 0.5, burst = 2 }
agents.kai = { per_second = 1, burst = 3 }
`, nil)
	for _, agent := range []string{"kai", "ann", "bo"} {
		h.assign(agent, "slow")
	}
	for range 10 {
		h.allows("kai", "read", "docs") // the operator has no limit, and uses up nobody's
	}
	exhaust := func(agent string) (passed int, wait time.Duration) {
		for ; passed < 10; passed++ {
			if _, err := accessOwner(t.Context(), h.Agent(agent)); err != nil {
				accessWant(t, err, codes.ResourceExhausted, "try again in")
				for _, detail := range status.Convert(err).Details() {
					if retry, ok := detail.(*errdetails.RetryInfo); ok {
						wait = retry.GetRetryDelay().AsDuration()
					}
				}
				break
			}
		}
		return passed, wait
	}
	for agent, want := range map[string]int{"kai": 3, "ann": 2, "bo": 2, "cy": 5} {
		if passed, _ := exhaust(agent); passed != want {
			t.Errorf("%s got %d calls, want %d", agent, passed, want)
		}
	}
	reply := h.http("/access/v1/evaluation", accessAboutAnn, accessAgentID, "ann")
	if reply.status != http.StatusTooManyRequests || reply.header.Get("Retry-After") != "3" {
		t.Errorf("over HTTP: %+v", reply)
	}
	_, wait := exhaust("ann")
	h.pass(wait)
	if passed, _ := exhaust("ann"); passed != 1 || wait.Round(time.Second) != 2*time.Second {
		t.Errorf("after waiting %v as told, %d calls passed", wait, passed)
	}
	if got := h.records("auth.rate_limited"); len(got) != 7 || got[6].Actor.ID != "ann" {
		t.Errorf("records: %+v", got)
	}
}
