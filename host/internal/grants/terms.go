package grants

import (
	"slices"
	"strings"
	"unicode"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/internal/fault"
)

const (
	maxTerms      = 32
	maxTermLength = 512
)

// Terms says who may do what. Every field that is set must match.
type Terms struct {
	Subject      string   `json:"subject,omitempty"`
	Relationship string   `json:"relationship,omitempty"`
	Tags         []string `json:"tags,omitempty"`
	Actions      []string `json:"actions"`
	// Resources are TYPE or TYPE/ID.
	Resources []string `json:"resources"`
	Channel   string   `json:"channel,omitempty"`
	Session   string   `json:"session,omitempty"`
}

func (t *Terms) cover(r *abi.Request) bool {
	if t.Subject != "" && t.Subject != r.Subject.ID ||
		!attrIs(r.Subject.Attrs, "relationship", t.Relationship) ||
		!attrIs(r.Context, "channel", t.Channel) ||
		!attrIs(r.Context, "session", t.Session) {
		return false
	}
	for _, tag := range t.Tags {
		if !attrHolds(r.Subject.Attrs, "tags", tag) {
			return false
		}
	}
	return slices.ContainsFunc(t.Actions, func(p string) bool { return glob(p, r.Action.Name) }) &&
		slices.ContainsFunc(t.Resources, func(p string) bool { return coversResource(p, &r.Resource) })
}

func coversResource(pattern string, r *abi.Resource) bool {
	kind, id, hasID := strings.Cut(pattern, "/")
	// As in the roles policy, "every collection" does not open the log.
	if (r.Type == "audit_log" || r.Type == "system") && kind != r.Type {
		return false
	}
	return glob(kind, r.Type) && (!hasID || glob(id, r.ID))
}

func glob(pattern, name string) bool {
	if prefix, ok := strings.CutSuffix(pattern, "*"); ok {
		return strings.HasPrefix(name, prefix)
	}
	return pattern == name
}

// vet checks the terms and puts their lists in order, so that equal terms
// compare equal.
func (t *Terms) vet() error {
	if t.Subject == "" && t.Relationship == "" && len(t.Tags) == 0 {
		return fault.Invalid("subject", "say who gets the right: a subject id, a relationship or tags")
	}
	if len(t.Actions) == 0 {
		return fault.Invalid("actions", "name at least one action")
	}
	if len(t.Resources) == 0 {
		return fault.Invalid("resources", "name at least one resource, as TYPE or TYPE/ID")
	}
	for _, f := range []struct {
		name   string
		values []string
		vet    func(field, value string) error
	}{
		{"subject", optional(t.Subject), vetLiteral},
		{"relationship", optional(t.Relationship), vetLiteral},
		{"tags", t.Tags, vetLiteral},
		{"actions", t.Actions, vetPattern},
		{"resources", t.Resources, vetResource},
		{"channel", optional(t.Channel), vetLiteral},
		{"session", optional(t.Session), vetLiteral},
	} {
		if len(f.values) > maxTerms {
			return fault.Invalid(f.name, "has %d entries, and the limit is %d", len(f.values), maxTerms)
		}
		for _, v := range f.values {
			if err := f.vet(f.name, v); err != nil {
				return err
			}
		}
	}
	t.Tags, t.Actions, t.Resources = sortedSet(t.Tags), sortedSet(t.Actions), sortedSet(t.Resources)
	return nil
}

func vetText(field, v string) error {
	switch {
	case len(v) > maxTermLength:
		return fault.Invalid(field, "is %d bytes long, and the limit is %d", len(v), maxTermLength)
	case v == "" || v != strings.TrimSpace(v):
		return fault.Invalid(field, "%q is empty, or starts or ends with a space", v)
	case strings.ContainsFunc(v, unicode.IsControl):
		return fault.Invalid(field, "%q holds a control character", v)
	}
	return nil
}

func vetLiteral(field, v string) error {
	if v == "*" {
		return fault.Invalid(field, "takes no `*`: only actions and resources do")
	}
	return vetText(field, v)
}

func vetPattern(field, v string) error {
	if err := vetText(field, v); err != nil {
		return err
	}
	if strings.Contains(strings.TrimSuffix(v, "*"), "*") {
		return fault.Invalid(field, "%q: a `*` may stand only at the end", v)
	}
	return nil
}

func vetResource(field, v string) error {
	if err := vetText(field, v); err != nil {
		return err
	}
	for _, part := range strings.SplitN(v, "/", 2) {
		if part == "" {
			return fault.Invalid(field, "%q: write TYPE or TYPE/ID", v)
		}
		if err := vetPattern(field, part); err != nil {
			return err
		}
	}
	return nil
}

func optional(v string) []string {
	if v == "" {
		return nil
	}
	return []string{v}
}

func sortedSet(list []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(list)))
}

// details starts the details of a record about these terms.
func (t *Terms) details() objects.Details {
	return objects.Details{
		"subject": t.Subject, "relationship": t.Relationship, "tags": t.Tags,
		"actions": t.Actions, "resources": t.Resources, "channel": t.Channel, "session": t.Session,
	}
}
