package console_test

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
)

// must is used as must(call())(t), and fails the test on an error.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// visitor keeps cookies as a browser does, but follows no redirect.
type visitor struct {
	t      *testing.T
	base   string
	client *http.Client
}

type reply struct {
	status int
	header http.Header
	body   string
}

func newVisitor(t *testing.T, h *hosttest.Host) *visitor {
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &visitor{t, h.HTTPURL, &http.Client{Jar: must(cookiejar.New(nil))(t), CheckRedirect: stay}}
}

// visit posts the form, or gets if it is nil. Headers are name and value in turn.
func (v *visitor) visit(path string, form url.Values, headers ...string) reply {
	v.t.Helper()
	method := http.MethodGet
	if form != nil {
		method = http.MethodPost
	}
	r := must(http.NewRequestWithContext(v.t.Context(), method, v.base+path, strings.NewReader(form.Encode())))(v.t)
	r.Close = true
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	response, err := v.client.Do(r)
	if err != nil {
		v.t.Fatal(err)
	}
	defer response.Body.Close()
	return reply{response.StatusCode, response.Header, string(must(io.ReadAll(response.Body))(v.t))}
}

// signIn returns the session's CSRF token.
func (v *visitor) signIn(token string) string {
	v.t.Helper()
	v.visit("/login", url.Values{"token": {token}})
	found := regexp.MustCompile(`name="csrf" value="(\w+)"`).FindStringSubmatch(v.visit("/policies", nil).body)
	if found == nil {
		v.t.Fatal("could not sign in")
	}
	return found[1]
}

func (v *visitor) signedIn() bool {
	return strings.Contains(v.visit("/policies", nil).body, "Sign out")
}

var (
	pages   = []string{"/", "/audit", "/audit/0", "/policies", "/access"}
	actions = []string{"/logout", "/audit/verify", "/policies/promote", "/policies/discard", "/policies/rollback", "/access", "/access/answer", "/access/revoke"}
)

func TestOnlyTheOperatorGetsIn(t *testing.T) {
	clock, ctx := &hosttest.Clock{}, t.Context()
	h := hosttest.Start(t, hosttest.Options{Now: clock.Now})
	requests := cortexv1.NewRequestServiceClient(h.Agent("kai"))
	pending := must(requests.CreateAccessRequest(ctx, &cortexv1.CreateAccessRequestRequest{
		Terms: &cortexv1.GrantTerms{Actions: []string{"read"}, Resources: []string{"reports"}},
	}))(t)
	approval := func(csrf string) url.Values {
		return url.Values{"id": {pending.GetId()}, "answer": {"approve"}, "extent": {"forever"}, "csrf": {csrf}}
	}

	t.Run("without a session there is only the login form", func(t *testing.T) {
		v := newVisitor(t, h)
		for _, path := range pages {
			if r := v.visit(path, nil, "x-cortex-agent-id", "operator"); !strings.Contains(r.body, `name="token"`) || strings.Contains(r.body, "kai") {
				t.Errorf("%s: %+v", path, r)
			}
		}
		for _, path := range actions {
			if r := v.visit(path, approval("")); r.status != http.StatusUnauthorized {
				t.Errorf("%s: %d", path, r.status)
			}
		}
	})

	t.Run("other tokens are refused, and logged", func(t *testing.T) {
		agents := must(cortexv1.NewTokenServiceClient(h.Operator()).CreateToken(ctx, &cortexv1.CreateTokenRequest{Agent: "gateway", Decide: true}))(t)
		v := newVisitor(t, h)
		for _, token := range []string{"", "wrong", "zwei\nZeilen", agents.GetSecret()} {
			if r := v.visit("/login", url.Values{"token": {token}}); r.status != http.StatusUnauthorized || r.header.Get("Set-Cookie") != "" || v.signedIn() {
				t.Errorf("%q: %+v", token, r)
			}
		}
		failed := must(cortexv1.NewAuditServiceClient(h.Operator()).ListAuditRecords(ctx, &cortexv1.ListAuditRecordsRequest{
			Filter: &cortexv1.AuditFilter{Denied: true, CorrelationId: "console"},
		}))(t).GetRecords()
		if len(failed) != 2 || !strings.Contains(failed[1].GetJson(), `"peer_address":"127.0.0.1:`) {
			t.Errorf("records: %v", failed)
		}
	})

	t.Run("the cookie is out of reach, and is not the token", func(t *testing.T) {
		for proto, secure := range map[string]bool{"": false, "https": true} {
			r := newVisitor(t, h).visit("/login", url.Values{"token": {" " + h.OperatorToken() + "\n"}}, "X-Forwarded-Proto", proto)
			cookie := must(http.ParseSetCookie(r.header.Get("Set-Cookie")))(t)
			if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure != secure || strings.Contains(cookie.Value, h.OperatorToken()) {
				t.Errorf("cookie: %v", cookie)
			}
			if policy := r.header.Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
				t.Errorf("policy: %s", policy)
			}
		}
	})

	t.Run("a login leads nowhere else", func(t *testing.T) {
		for next, want := range map[string]string{
			"/audit?actor=kai": "/audit?actor=kai", "https://other.example": "/", "//other.example/audit": "/audit", "///other.example": "/", `/\other.example`: "/%5Cother.example",
		} {
			if r := newVisitor(t, h).visit("/login", url.Values{"token": {h.OperatorToken()}, "next": {next}}); r.header.Get("Location") != want {
				t.Errorf("%s led to %s", next, r.header.Get("Location"))
			}
		}
	})

	t.Run("a forged form does nothing", func(t *testing.T) {
		v := newVisitor(t, h)
		own, anothers := v.signIn(h.OperatorToken()), newVisitor(t, h).signIn(h.OperatorToken())
		for _, path := range actions {
			for _, r := range []reply{
				v.visit(path, approval("")), v.visit(path, approval(anothers)), v.visit(path+"?csrf="+own, url.Values{}),
				v.visit(path, approval(own), "Origin", "https://other.example"), v.visit(path, approval(own), "Sec-Fetch-Site", "same-site"),
			} {
				if r.status != http.StatusForbidden {
					t.Errorf("%s: %d", path, r.status)
				}
			}
		}
		v.visit("/access/answer?"+approval(own).Encode(), nil)
		waiting := func() int {
			return len(must(requests.ListAccessRequests(ctx, &cortexv1.ListAccessRequestsRequest{}))(t).GetRequests())
		}
		before := waiting()
		if v.visit("/access/answer", approval(own)); before != 1 || waiting() != 0 {
			t.Error("want the true form, and no other, to approve")
		}
	})

	t.Run("bad input is explained", func(t *testing.T) {
		v := newVisitor(t, h)
		csrf := v.signIn(h.OperatorToken())
		for want, r := range map[string]reply{
			"since: write a duration": v.visit("/audit?since=soon", nil),
			"decision: use one of":    v.visit("/audit?decision=maybe", nil),
			"page_token":              v.visit("/audit?page=x", nil),
			"write it as key=value":   v.visit("/access", url.Values{"csrf": {csrf}, "context": {"sms"}}),
			"roles: takes at most":    v.visit("/access?roles="+strings.Repeat("r,", 33), nil),
		} {
			if r.status != http.StatusBadRequest || !strings.Contains(r.body, want) {
				t.Errorf("want %q: %+v", want, r)
			}
		}
		if r := v.visit("/audit/ffffffffffff", nil); r.status != http.StatusNotFound {
			t.Errorf("no such record: %+v", r)
		}
		v.visit("/policies/promote", url.Values{"csrf": {csrf}, "slot": {"rbac"}})
		if body := v.visit("/policies", nil).body; !strings.Contains(body, `id="notice" class="banner bad"`) {
			t.Errorf("promoting nothing: %s", body)
		}
	})

	t.Run("a session ends", func(t *testing.T) {
		v, thief := newVisitor(t, h), newVisitor(t, h)
		csrf, site := v.signIn(h.OperatorToken()), must(url.Parse(h.HTTPURL))(t)
		thief.client.Jar.SetCookies(site, v.client.Jar.Cookies(site))
		before := thief.signedIn()
		if v.visit("/logout", url.Values{"csrf": {csrf}}); !before || thief.signedIn() {
			t.Error("signing out left a copy of the cookie working")
		}
		v.signIn(h.OperatorToken())
		if clock.Advance(12 * time.Hour); v.signedIn() {
			t.Error("the session outlived 12 hours")
		}
	})
}
