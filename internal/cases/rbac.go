package cases

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/textfile"
)

type rbacQuestion struct {
	request  abi.Request
	decision abi.Decision
}

func (q *rbacQuestion) ask(ctx context.Context, p *sandbox.Plugin) error {
	return p.Decide(ctx, &q.request, &q.decision)
}

func (q *rbacQuestion) answer() []field {
	d := &q.decision
	fields := []field{
		{"effect", d.Effect.String()}, {"code", spell(d.Code)}, {"reason", spell(d.Reason)},
		{"evaluated", spellSet(d.Evaluated)}, {"matched", spellSet(d.Matched)}, {"denied", spellSet(d.Denied)},
	}
	for _, output := range d.Outputs {
		fields = append(fields, field{"outputs." + output.Key, spell(output.Value.Any())})
	}
	return fields
}

func anEffect(name string, v *textfile.Value) ([]field, error) {
	word := strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToLower(v.Text))
	if word != abi.Allow.String() && word != abi.Deny.String() && word != abi.NoRule.String() {
		return nil, v.Errorf("expect.effect must be allow, deny or no_rule, not %q", v.Text)
	}
	return []field{{name, word}}, nil
}

type rbacInput struct {
	Subject struct {
		ID         string         `json:"id"`
		Type       string         `json:"type"`
		Roles      []string       `json:"roles"`
		Attributes map[string]any `json:"attributes"`
	} `json:"subject"`
	Action struct {
		Name       string         `json:"name"`
		Attributes map[string]any `json:"attributes"`
	} `json:"action"`
	Resource struct {
		Type       string         `json:"type"`
		ID         string         `json:"id"`
		Owner      string         `json:"owner"`
		Namespace  string         `json:"namespace"`
		Attributes map[string]any `json:"attributes"`
	} `json:"resource"`
	Context map[string]any `json:"context"`
	Time    time.Time      `json:"time"`
}

func parseRequest(v *textfile.Value) (question, error) {
	// The short forms are those of `cortex check`.
	expand(v.Get("subject"), "id")
	expand(v.Get("action"), "name")
	expand(v.Get("resource"), "type", "id")
	in := rbacInput{Time: defaultTime}
	err := v.Decode(&in)
	attrs := func(m map[string]any) abi.Attrs {
		value, bad := abi.FromAny(m)
		if bad != nil && err == nil {
			err = v.Errorf("input: %w", bad)
		}
		return value.Map()
	}
	s, a, r := &in.Subject, &in.Action, &in.Resource
	q := &rbacQuestion{request: abi.Request{
		Subject:  abi.Subject{ID: s.ID, Type: cmp.Or(s.Type, "agent"), Roles: s.Roles, Attrs: attrs(s.Attributes)},
		Action:   abi.Action{Name: a.Name, Attrs: attrs(a.Attributes)},
		Resource: abi.Resource{Type: r.Type, ID: r.ID, Owner: r.Owner, Namespace: r.Namespace, Attrs: attrs(r.Attributes)},
		Context:  attrs(in.Context),
		Time:     in.Time,
	}}
	return q, err
}

// expand turns text into a table, whose keys take the parts between its slashes.
func expand(v *textfile.Value, keys ...string) {
	if v == nil || v.Kind != textfile.String {
		return
	}
	parts := strings.SplitN(v.Text, "/", len(keys))
	for i, key := range keys[:len(parts)] {
		v.Items = append(v.Items, &textfile.Value{Kind: textfile.String, File: v.File, Line: v.Line, Key: key, Text: parts[i]})
	}
	v.Kind = textfile.Map
}
