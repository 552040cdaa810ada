package abi

import (
	"fmt"
	"os"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"
)

//go:generate buf build .. --path plugin.proto --exclude-source-info --as-file-descriptor-set -o testdata/plugin.binpb

// The oracle is google.golang.org/protobuf, driven by plugin.proto. It knows
// fields by name only, so a wrong number or type in the codec shows.
type oracle struct{ protoreflect.Message }

func schema(t testing.TB) protoreflect.MessageDescriptors {
	t.Helper()
	data, err := os.ReadFile("testdata/plugin.binpb")
	if err != nil {
		t.Fatal(err)
	}
	var set descriptorpb.FileDescriptorSet
	if err := proto.Unmarshal(data, &set); err != nil {
		t.Fatal(err)
	}
	file, err := protodesc.NewFile(set.GetFile()[0], nil)
	if err != nil {
		t.Fatal(err)
	}
	return file.Messages()
}

func parse(messages protoreflect.MessageDescriptors, name string, data []byte) (oracle, error) {
	m := dynamicpb.NewMessage(messages.ByName(protoreflect.Name(name)))
	return oracle{m}, proto.Unmarshal(data, m)
}

// show prints a message so that nil and empty, and used and fresh, look alike.
func show(m any) string { return fmt.Sprintf("%q", m) }

func (o oracle) field(name string) protoreflect.FieldDescriptor {
	return o.Descriptor().Fields().ByName(protoreflect.Name(name))
}

func (o oracle) has(name string) bool               { return o.Has(o.field(name)) }
func (o oracle) get(name string) protoreflect.Value { return o.Get(o.field(name)) }
func (o oracle) text(name string) string            { return o.get(name).String() }
func (o oracle) message(name string) oracle         { return oracle{o.get(name).Message()} }

func (o oracle) texts(name string) (texts []string) {
	for list, i := o.get(name).List(), 0; i < list.Len(); i++ {
		texts = append(texts, list.Get(i).String())
	}
	return texts
}

func each[T any](o oracle, name string, convert func(oracle) T) (items []T) {
	for list, i := o.get(name).List(), 0; i < list.Len(); i++ {
		items = append(items, convert(oracle{list.Get(i).Message()}))
	}
	return items
}

func (o oracle) time(name string) time.Time {
	if !o.has(name) {
		return time.Time{}
	}
	return time.UnixMicro(o.get(name).Int()).UTC()
}

func (o oracle) localTime() time.Time {
	t, offset := o.time("time"), int(o.get("utc_offset").Int())
	if offset == 0 || t.IsZero() {
		return t
	}
	return t.In(time.FixedZone("", offset))
}

func (o oracle) value() Value {
	switch {
	case o.has("boolean"):
		return Bool(o.get("boolean").Bool())
	case o.has("number"):
		return Number(o.get("number").Float())
	case o.has("text"):
		return String(o.text("text"))
	case o.has("list"):
		return List(each(o.message("list"), "values", oracle.value)...)
	case o.has("map"):
		return Map(o.message("map").attrs("attributes")...)
	}
	return Value{}
}

func (o oracle) attrs(name string) Attrs {
	return each(o, name, func(o oracle) Attr { return Attr{o.text("key"), o.message("value").value()} })
}

func (o oracle) requests() []Request {
	return each(o, "requests", func(o oracle) Request {
		return Request{
			Subject{o.text("subject_id"), o.text("subject_type"), o.texts("subject_roles"), o.attrs("subject_attributes")},
			Action{o.text("action"), o.attrs("action_attributes")},
			Resource{o.text("resource_type"), o.text("resource_id"), o.text("resource_owner"), o.text("resource_namespace"), o.attrs("resource_attributes")},
			o.attrs("context"), o.localTime(),
		}
	})
}

func (o oracle) decisions() []Decision {
	return each(o, "decisions", func(o oracle) Decision {
		return Decision{
			Effect(o.get("effect").Enum()), o.text("code"), o.text("reason"),
			o.texts("evaluated"), o.texts("matched"), o.texts("denied"), o.attrs("outputs"),
		}
	})
}

func (o oracle) evictionRequest() EvictionRequest {
	return EvictionRequest{
		each(o, "nodes", func(o oracle) NodeHeader {
			return NodeHeader{
				o.text("id"), o.text("kind"), o.text("namespace"), o.text("collection"), o.text("owner"), o.text("state"),
				o.texts("tags"), o.get("importance").Float(), o.time("created_at"), o.time("updated_at"), o.time("last_accessed_at"),
				o.get("access_count").Uint(), o.get("namespace_rank").Uint(),
			}
		}),
		each(o, "totals", func(o oracle) NamespaceTotal { return NamespaceTotal{o.text("namespace"), o.get("nodes").Uint()} }),
		o.localTime(),
	}
}

// A codec is one message's ways through the oracle and through this package.
// decode reuses its destination, as the host and the SDK do.
type codec struct {
	name   string
	expect func(oracle) any
	decode func(data []byte, want oracle) (string, error)
}

func codecs() []codec {
	var (
		d         Decoder
		request   Request
		decisions = make([]Decision, 8)
		asked     NamespaceRequest
		resolved  NamespaceAnswer
		batch     EvictionRequest
		scores    EvictionAnswer
		described Description
		chosen    Configuration
	)
	requests := func(data []byte, _ oracle) (string, error) {
		var all []string
		for {
			rest, ok, err := d.Request(data, &request)
			if !ok {
				return fmt.Sprint(all), err
			}
			data, all = rest, append(all, show(request))
		}
	}
	return []codec{
		{"Requests", func(o oracle) any { return o.requests() }, func(data []byte, o oracle) (string, error) {
			return requests(data[:len(data):len(data)], o)
		}},
		// With room to read ahead, all of it what a field could start with.
		{"Requests", func(o oracle) any { return o.requests() }, func(data []byte, o oracle) (string, error) {
			roomy := append([]byte(nil), data...)
			for i := range quickSlack / 2 {
				roomy = append(roomy, byte(1+i%10)<<3|wireBytes, 0x7e)
			}
			return requests(roomy[:len(data):len(roomy)], o)
		}},
		{"Decisions", func(o oracle) any { return o.decisions() }, func(data []byte, o oracle) (string, error) {
			n := o.get("decisions").List().Len()
			decisions = append(decisions, make([]Decision, max(0, n-len(decisions)))...)
			err := d.Decisions(data, decisions[:n])
			return show(decisions[:n]), err
		}},
		{"NamespaceRequest", func(o oracle) any { return NamespaceRequest{o.text("agent"), o.texts("roles"), o.localTime()} },
			func(data []byte, _ oracle) (string, error) {
				err := d.NamespaceRequest(data, &asked)
				return show(asked), err
			}},
		{"NamespaceAnswer", func(o oracle) any {
			return NamespaceAnswer{o.texts("readable"), o.texts("writable"), o.text("default_namespace")}
		}, func(data []byte, _ oracle) (string, error) {
			err := d.NamespaceAnswer(data, &resolved)
			return show(resolved), err
		}},
		{"EvictionRequest", func(o oracle) any { return o.evictionRequest() }, func(data []byte, _ oracle) (string, error) {
			err := d.EvictionRequest(data, &batch)
			return show(batch), err
		}},
		{"EvictionAnswer", func(o oracle) any {
			return EvictionAnswer{each(o, "scores", func(o oracle) Score { return Score{o.get("value").Float(), o.get("keep").Bool()} })}
		}, func(data []byte, o oracle) (string, error) {
			err := d.EvictionAnswer(data, o.get("scores").List().Len(), &scores)
			return show(scores), err
		}},
		{"Description", func(o oracle) any {
			return Description{each(o, "policies", func(o oracle) Policy { return Policy{Slot(o.text("slot")), o.text("name")} })}
		}, func(data []byte, _ oracle) (string, error) {
			err := d.Description(data, &described)
			return show(described), err
		}},
		{"Configuration", func(o oracle) any {
			return Configuration{Slot(o.text("slot")), o.text("policy"), o.get("config").Bytes()}
		}, func(data []byte, _ oracle) (string, error) {
			err := d.Configuration(data, &chosen)
			return show(chosen), err
		}},
	}
}
