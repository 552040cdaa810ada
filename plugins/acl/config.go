package acl

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/sdk"
)

type config struct {
	Policies []*rule `json:"policies"`
}

// rule is what the config calls a policy. A nil or empty field is not stated.
type rule struct {
	Name        string      `json:"name"`
	Description string      `json:"description"`
	Enabled     *bool       `json:"enabled"`
	Match       match       `json:"match"`
	Effect      string      `json:"effect"`
	Permissions permissions `json:"permissions"`
	Session     session     `json:"session"`
	Modifiers   modifiers   `json:"modifiers"`
	Priority    int         `json:"priority"`
}

const (
	allow = "allow"
	deny  = "deny"
)

type permissions struct {
	Tools       tools    `json:"tools"`
	Credentials patterns `json:"credentials"`
	Data        string   `json:"data"`
}

// dataLevels runs from the least access to the most.
var dataLevels = []string{"none", "restricted", "full"}

type session struct {
	Persona string   `json:"persona"`
	Key     template `json:"key"`
}

type tools struct {
	Allow patterns `json:"allow"`
	Deny  patterns `json:"deny"`
}

// UnmarshalJSON also takes a bare allow list.
func (t *tools) UnmarshalJSON(data []byte) error {
	if data[0] != '{' {
		return t.Allow.UnmarshalJSON(data)
	}
	type plain tools
	return sdk.ParseConfig(data, (*plain)(t))
}

// modifiers is a map of settings or a list of flags, which only the caller understands.
type modifiers struct{ value abi.Value }

// UnmarshalJSON takes either form.
func (m *modifiers) UnmarshalJSON(data []byte) (err error) {
	var x any
	if err := json.Unmarshal(data, &x); err != nil {
		return err
	}
	// Wrapped as in the outputs, so that the depth is counted as there.
	wrapped, err := abi.FromAny(map[string]any{"": x})
	if err != nil {
		return err
	}
	m.value = wrapped.Map().Get("")
	notText := func(v abi.Value) bool { return v.Kind() != abi.KindString }
	if kind := m.value.Kind(); kind != abi.KindMap && kind != abi.KindList || slices.ContainsFunc(m.value.List(), notText) {
		return errors.New("must be a map, or a list of strings")
	}
	return nil
}

func newPolicy(c config) (sdk.Authorizer, error) {
	p, seen, form := &policy{}, map[string]bool{}, abi.KindNull
	for i, r := range c.Policies {
		if r.Name == "" {
			return nil, fmt.Errorf("policies[%d]: needs a name, for decisions to cite", i)
		}
		if seen[r.Name] {
			return nil, fmt.Errorf("two policies are named %q; rename one", r.Name)
		}
		seen[r.Name] = true
		if err := r.prepare(); err != nil {
			return nil, fmt.Errorf("policy %q: %w", r.Name, err)
		}
		kind := r.Modifiers.value.Kind()
		if form = cmp.Or(form, kind); kind != abi.KindNull && kind != form {
			return nil, fmt.Errorf("policy %q: modifiers must be a map in every policy, or a list in every policy", r.Name)
		}
		if r.Enabled == nil || *r.Enabled {
			p.rules = append(p.rules, r)
		}
	}
	slices.SortStableFunc(p.rules, func(a, b *rule) int { return cmp.Compare(b.Priority, a.Priority) })
	for _, r := range p.rules {
		p.names = append(p.names, r.Name)
	}
	return p, nil
}

// prepare checks a rule and puts its fixed words in lower case.
func (r *rule) prepare() error {
	given := &r.Permissions
	r.Effect, given.Data = strings.ToLower(r.Effect), strings.ToLower(given.Data)
	if r.Effect != allow && r.Effect != deny {
		return fmt.Errorf("effect must be allow or deny, not %q", r.Effect)
	}
	if given.Data != "" && !slices.Contains(dataLevels, given.Data) {
		return fmt.Errorf("permissions.data must be full, restricted or none, not %q", given.Data)
	}
	if r.Effect == deny && (given.Tools.Allow != nil || given.Tools.Deny != nil || given.Credentials != nil || given.Data != "") {
		return errors.New("a deny refuses everything, so its permissions mean nothing; to withhold some tools, use effect allow with tools.deny")
	}
	for _, credential := range given.Credentials {
		// Only prefixes have an intersection that can be written as a list.
		if strings.Contains(strings.TrimSuffix(credential, "*"), "*") {
			return fmt.Errorf("permissions.credentials: %q may have a * only at its end", credential)
		}
	}
	return r.Match.prepare()
}
