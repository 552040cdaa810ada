package host_test

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const accessACL = `
policies:
  - name: owner
    match: {principal: {is_user: true}}
    effect: allow
    permissions: {tools: "*", credentials: "*", data: full}
    session: {persona: butler, key: main}
    priority: 100
  - name: groups
    match: {principal: {unknown: false}, conditions: [{peer_kind: group}, {channel: irc, guild: ops}]}
    effect: allow
    permissions: {tools: {allow: [web_search], deny: [shell, "vault_*"]}, credentials: [mail, maps], data: restricted}
    session: {persona: guest, key: "{channel}:{peer_id}"}
    modifiers: [brief]
    priority: 90
  - name: family
    match: {principal: {relationship: family, tags: [adult, local]}}
    effect: allow
    permissions: {tools: {allow: [weather, shell]}, credentials: [maps, bank]}
    session: {key: "family:{principal.name}"}
    modifiers: [warm]
    priority: 95
  - name: kiosk
    match: {principal: {agent: kiosk}}
    effect: allow
    permissions: {tools: {allow: [weather], deny: ["*"]}}
  - name: hooks
    match: {principal: {webhook: "*"}, conditions: [{time: weekdays}]}
    effect: allow
    priority: 50
  - name: quiet-night
    match: {principal: {webhook: "*"}, conditions: [{time: "23:00-06:00"}]}
    effect: deny
    priority: 1
  - name: strangers
    match: {principal: {unknown: true}}
    effect: deny
`

const accessACLPolicy = "[plugins.rbac]\nmodule = \"acl\"\nconfig = \"acl.yaml\"\n"

// accessAsk takes the subject as TYPE/ID.
func accessAsk(t *testing.T, subject string, attrs, context map[string]any, action, resource string) *cortexv1.CheckRequest {
	t.Helper()
	kind, id, _ := strings.Cut(subject, "/")
	req := accessQuestion(id, action, resource)
	req.Subject.Type, req.Subject.Attributes, req.Context = kind, accessStruct(t, attrs), accessStruct(t, context)
	return req
}

func TestAccessACLPolicy(t *testing.T) {
	h := accessStart(t, "[server]\ntimezone = \"Asia/Tokyo\"\n"+accessACLPolicy, map[string]string{"acl.yaml": accessACL})
	type object = map[string]any
	mum := object{"name": "Mum", "relationship": "family", "tags": []any{"local", "adult"}}
	group := object{"channel": "sms", "peer_kind": "group", "peer_id": "g1"}

	for _, c := range []struct {
		name, subject   string
		attrs, context  object
		effect, matched string
		outputs         string
		uses            map[string]string
	}{
		{
			name: "one allow", subject: "owner/me", effect: "allow", matched: "owner",
			outputs: `{"credentials_allowed":["*"],"data_access":"full","persona":"butler","session_key":"main","tools_allowed":["*"],"tools_denied":[]}`,
			uses:    map[string]string{"tool/shell": "allow", "credential/bank": "allow"},
		},
		{
			name: "a deny list beats an allow of higher priority", subject: "owner/me", context: group, effect: "allow", matched: "owner groups",
			uses: map[string]string{"tool/shell": "deny", "tool/vault_read": "deny", "tool/clock": "allow", "credential/mail": "allow", "credential/bank": "no_rule"},
		},
		{
			name: "allows merge, and a silent rule has no say", subject: "known/m", attrs: mum, context: group, effect: "allow", matched: "family groups",
			outputs: `{"credentials_allowed":["maps"],"data_access":"restricted","modifiers":["warm","brief"],"persona":"guest","session_key":"family:Mum",` +
				`"tools_allowed":["weather","web_search"],"tools_denied":["shell","vault_*"]}`,
			uses: map[string]string{"tool/weather": "allow", "tool/web_search": "allow", "tool/shell": "deny", "tool/clock": "no_rule", "credential/mail": "no_rule"},
		},
		{
			name: "what no rule states is not given", subject: "webhook/ci", effect: "allow", matched: "hooks",
			outputs: `{"credentials_allowed":[],"data_access":"none","tools_allowed":[],"tools_denied":[]}`,
		},
		{name: "a deny of * spares what is named", subject: "agent/kiosk", effect: "allow", matched: "kiosk", uses: map[string]string{"tool/weather": "allow", "tool/clock": "deny"}},
		{name: "all principal fields must match", subject: "known/m", attrs: object{"relationship": "family", "tags": []any{"adult"}}, effect: "no_rule"},
		{name: "any one condition does", subject: "known/m", context: object{"channel": "irc", "guild": "ops"}, effect: "allow", matched: "groups"},
		{name: "but all of that one", subject: "known/m", context: object{"channel": "irc"}, effect: "no_rule"},
		{name: "any deny wins", subject: "unknown/x", attrs: mum, effect: "deny", matched: "family strangers", outputs: `{}`, uses: map[string]string{"tool/weather": "deny"}},
	} {
		got := h.check(accessAsk(t, c.subject, c.attrs, c.context, "message", "chat"))
		outputs := string(accessOK(json.Marshal(got.GetOutputs().AsMap()))(t))
		if got.GetEffect() != c.effect || got.GetAllow() != (c.effect == "allow") || strings.Join(got.GetPoliciesMatched(), " ") != c.matched ||
			len(got.GetPoliciesEvaluated()) != 7 || outputs != cmp.Or(c.outputs, outputs) {
			t.Errorf("%s: %v with %s", c.name, got, outputs)
		}
		for resource, want := range c.uses {
			if got := h.check(accessAsk(t, c.subject, c.attrs, c.context, "use", resource)); got.GetEffect() != want {
				t.Errorf("%s: use %s: %v, want %s", c.name, resource, got, want)
			}
		}
	}

	// In Tokyo it is Monday, 21:00.
	for _, step := range []struct {
		wait         time.Duration
		when, effect string
	}{
		{119 * time.Minute, "22:59", "allow"},
		{time.Minute, "23:00", "deny"},
		{419 * time.Minute, "05:59", "deny"},
		{time.Minute, "06:00", "allow"},
		{4 * 24 * time.Hour, "Saturday, though Friday in UTC", "no_rule"},
	} {
		h.pass(step.wait)
		got := h.check(accessAsk(t, "webhook/ci", nil, nil, "message", "chat"))
		if got.GetEffect() != step.effect || slices.Equal(got.GetPoliciesDenied(), []string{"quiet-night"}) != (step.effect == "deny") {
			t.Errorf("at %s: %v", step.when, got)
		}
	}
}
