package httpapi

import (
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
)

// override replaces, whole, each entity of r that the object gives, and keeps
// the others as defaults. Unknown fields are ignored, and null is absence.
func override(r *abi.Request, object abi.Attrs) error {
	var f fields
	if e, given := f.object(object, "subject"); given {
		r.Subject = abi.Subject{Type: f.name(e, "subject.type"), ID: f.name(e, "subject.id")}
		r.Subject.Attrs, _ = f.object(e, "subject.properties")
	}
	if e, given := f.object(object, "action"); given {
		r.Action = abi.Action{Name: f.name(e, "action.name")}
		r.Action.Attrs, _ = f.object(e, "action.properties")
	}
	if e, given := f.object(object, "resource"); given {
		r.Resource = abi.Resource{Type: f.name(e, "resource.type"), ID: f.text(e, "resource.id")}
		r.Resource.Attrs, _ = f.object(e, "resource.properties")
		r.Resource.Owner = r.Resource.Attrs.Get("owner").Text()
		r.Resource.Namespace = r.Resource.Attrs.Get("namespace").Text()
	}
	if e, given := f.object(object, "context"); given {
		r.Context = e
	}
	return f.err
}

// complete refuses a request that lacks an entity.
func complete(r *abi.Request) error {
	switch "" {
	case r.Subject.ID:
		return fault.Invalid("subject", "is required")
	case r.Action.Name:
		return fault.Invalid("action", "is required")
	case r.Resource.Type:
		return fault.Invalid("resource", "is required")
	}
	return nil
}

// fields reads typed members and keeps the first error. A path's last step is
// the member's name; the whole of it goes in the error.
type fields struct{ err error }

func (f *fields) fail(path, problem string) {
	if f.err == nil {
		f.err = fault.Invalid(path, "%s", problem)
	}
}

func (f *fields) optional(in abi.Attrs, path string, kind abi.Kind, noun string) (abi.Value, bool) {
	v := in.Get(path[strings.LastIndexByte(path, '.')+1:])
	if v.Kind() != kind && v.Kind() != abi.KindNull {
		f.fail(path, "must be "+noun)
	}
	return v, v.Kind() == kind
}

func (f *fields) object(in abi.Attrs, path string) (abi.Attrs, bool) {
	v, given := f.optional(in, path, abi.KindMap, "an object")
	return v.Map(), given
}

func (f *fields) text(in abi.Attrs, path string) string {
	v, given := f.optional(in, path, abi.KindString, "a string")
	if !given {
		f.fail(path, "is required")
	}
	return v.Text()
}

// name also refuses "", for which the gate would fill in a default.
func (f *fields) name(in abi.Attrs, path string) string {
	text := f.text(in, path)
	if text == "" {
		f.fail(path, "must not be empty")
	}
	return text
}
