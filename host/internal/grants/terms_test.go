package grants

import (
	"errors"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
)

func TestResourcePatterns(t *testing.T) {
	for _, c := range []struct {
		pattern, kind, id string
		want              bool
	}{
		{"docs", "docs", "", true},
		{"docs", "docs", "7", true},
		{"docs", "docs2", "7", false},
		{"docs", "docs/7", "", false},
		{"docs/7", "docs", "7", true},
		{"docs/7", "docs", "77", false},
		{"docs/7", "docs", "", false},
		{"docs/7", "docs/7", "", false},
		{"docs/7", "docs", "*", false},
		{"docs/a/b", "docs", "a/b", true},
		{"docs/*", "docs", "", true},
		{"tool/web_*", "tool", "web_search", true},
		{"tool/web_*", "tool", "shell", false},
		{"l1_*", "l1_working_memory", "7", true},
		{"*", "docs", "7", true},
		{"*", "audit_log", "", false},
		{"audit*", "audit_log", "", false},
		{"*", "system", "", false},
		{"audit_log", "audit_log", "", true},
	} {
		if got := coversResource(c.pattern, &abi.Resource{Type: c.kind, ID: c.id}); got != c.want {
			t.Errorf("%q on type %q, id %q: %v", c.pattern, c.kind, c.id, got)
		}
	}
}

func TestBadTermsNameTheirField(t *testing.T) {
	for i, c := range []struct {
		field  string
		change func(*Terms)
	}{
		{"subject", func(t *Terms) { t.Subject = "" }},
		{"subject", func(t *Terms) { t.Subject = "*" }},
		{"subject", func(t *Terms) { t.Subject = "kai\nann" }},
		{"tags", func(t *Terms) { t.Subject, t.Tags = "", []string{""} }},
		{"actions", func(t *Terms) { t.Actions = nil }},
		{"actions", func(t *Terms) { t.Actions = []string{"read", " write"} }},
		{"actions", func(t *Terms) { t.Actions = []string{"*_all"} }},
		{"actions", func(t *Terms) { t.Actions = strings.Split(strings.Repeat("a", maxTerms+1), "") }},
		{"resources", func(t *Terms) { t.Resources = nil }},
		{"resources", func(t *Terms) { t.Resources = []string{"docs/"} }},
		{"resources", func(t *Terms) { t.Resources = []string{"/7"} }},
		{"session", func(t *Terms) { t.Session = strings.Repeat("s", maxTermLength+1) }},
	} {
		terms := Terms{Subject: "kai", Actions: []string{"read"}, Resources: []string{"docs"}}
		if err := terms.vet(); err != nil {
			t.Fatal(err)
		}
		c.change(&terms)
		if f, ok := errors.AsType[*fault.Error](terms.vet()); !ok || f.Field != c.field {
			t.Errorf("case %d: got %v, want an error about %s", i, f, c.field)
		}
	}
}
