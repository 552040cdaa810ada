package acl

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/sdk"
)

// template is a session key: literal text at even indexes, and the names of
// placeholders at odd ones.
type template []string

func placeholders() []string {
	names := []string{"principal.id", "principal.type", "principal.name", "principal.relationship"}
	for _, f := range new(condition).fields() {
		names = append(names, f.key)
	}
	return names
}

// UnmarshalText splits text at its {placeholders}.
func (t *template) UnmarshalText(data []byte) error {
	*t = nil
	for rest := string(data); rest != ""; {
		literal, after, opens := strings.Cut(rest, "{")
		name, after, closes := strings.Cut(after, "}")
		if opens != closes || strings.Contains(literal, "}") {
			return fmt.Errorf("%q has a brace without its partner", data)
		}
		if *t = append(*t, literal); !opens {
			break
		}
		if !slices.Contains(placeholders(), name) {
			return fmt.Errorf("unknown placeholder {%s}; there are %s", name, strings.Join(placeholders(), ", "))
		}
		*t, rest = append(*t, name), after
	}
	return nil
}

// render returns "" when the request lacks a value. A key with a hole in it
// would put strangers into one session.
func (t template) render(r *sdk.Request) string {
	var key strings.Builder
	for i, part := range t {
		if i%2 == 1 {
			if part = lookUp(r, part); part == "" {
				return ""
			}
		}
		key.WriteString(part)
	}
	return key.String()
}

func lookUp(r *sdk.Request, placeholder string) string {
	switch name, ofSubject := strings.CutPrefix(placeholder, "principal."); {
	case !ofSubject:
		return text(r.Context, name)
	case name == "id":
		return r.Subject.ID
	case name == "type":
		return r.Subject.Type
	default:
		return text(r.Subject.Attrs, name)
	}
}
