package audit

import (
	"bytes"
	"encoding/json"
	"flag"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

var (
	epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	kai   = caller.Caller{ID: "kai", Kind: caller.Agent, Roles: []string{"reader"}}
)

func atEpoch() time.Time { return epoch }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func decision(who caller.Caller, allow bool) *Record {
	rec := New(who, OpDecision, "doc/1", Success())
	rec.Decision = &Decision{Slot: abi.SlotRBAC, Version: "v1", Allow: allow, Enforced: true, Request: abi.Request{
		Subject: abi.Subject{ID: who.ID, Type: "agent"}, Action: abi.Action{Name: "read"}, Resource: abi.Resource{Type: "doc", ID: "1"}, Time: epoch,
	}}
	return rec
}

func roundTrip(t interface{ Fatalf(string, ...any) }, rec *Record) *Record {
	entry := rec.Entry(atEpoch)
	back, err := decode(entry.Stream, storage.LogRecord{Data: entry.Record})
	if err != nil || !json.Valid(entry.Record) {
		t.Fatalf("%s: %v", entry.Record, err)
	}
	return back
}

func anyAttrs(depth int) *rapid.Generator[abi.Attrs] {
	return rapid.Custom(func(t *rapid.T) (attrs abi.Attrs) {
		for range rapid.IntRange(0, 3).Draw(t, "entries") {
			attrs = append(attrs, abi.Attr{Key: rapid.StringN(0, 4, -1).Draw(t, "key"), Value: anyValue(t, depth)})
		}
		return attrs
	})
}

func anyValue(t *rapid.T, depth int) abi.Value {
	switch kind := rapid.IntRange(0, 5).Draw(t, "kind"); {
	case kind == 1:
		return abi.Bool(rapid.Bool().Draw(t, "bool"))
	case kind == 2:
		return abi.Number(rapid.Float64().Draw(t, "number"))
	case kind == 3:
		return abi.String(rapid.String().Draw(t, "text"))
	case kind == 4 && depth > 0:
		return abi.List(anyValue(t, depth-1), anyValue(t, depth-1))
	case kind == 5 && depth > 0:
		return abi.Map(anyAttrs(depth-1).Draw(t, "map")...)
	}
	return abi.Value{}
}

func TestALoggedRequestIsTheOneThatThePolicySaw(t *testing.T) {
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		must(t, seed.Set("5"))
	}
	rapid.Check(t, func(t *rapid.T) {
		text := func() string { return rapid.String().Draw(t, "text") }
		attrs := func() abi.Attrs { return anyAttrs(2).Draw(t, "attrs") }
		rec := New(caller.Caller{ID: text(), Kind: caller.Operator, Roles: []string{text()}, RequestID: text(), CorrelationID: text(), PeerAddress: text(), Reason: text()},
			OpDecision, text(), Failure(text(), text())).About(uuid.New())
		rec.Decision = &Decision{
			Slot: abi.SlotRBAC, Version: text(), Grants: []string{text()}, Enforced: true, Took: 1234, Summary: &Summary{3, 2, 1},
			Namespaces: &Namespaces{text(), abi.NamespaceAnswer{Readable: []string{text()}, Writable: []string{text()}, Default: text()}},
			Decision:   abi.Decision{Effect: abi.Effect(rapid.IntRange(0, 2).Draw(t, "effect")), Code: text(), Reason: text(), Evaluated: []string{text(), text()}, Denied: []string{text()}, Outputs: attrs()},
			Request: abi.Request{
				Subject: abi.Subject{ID: text(), Type: text(), Roles: []string{text()}, Attrs: attrs()}, Action: abi.Action{Name: text(), Attrs: attrs()},
				Resource: abi.Resource{Type: text(), ID: text(), Owner: text(), Namespace: text(), Attrs: attrs()}, Context: attrs(),
				Time: epoch.Add(123456789).In(time.FixedZone("", 900*rapid.IntRange(-48, 56).Draw(t, "offset"))),
			},
		}
		back := roundTrip(t, rec)
		if !bytes.Equal(back.Decision.Request.Append(nil), rec.Decision.Request.Append(nil)) {
			t.Fatalf("a policy would see another request: %s", back.JSON)
		}
		rec.JSON, rec.Decision.Request.Time = back.JSON, back.Decision.Request.Time
		if !reflect.DeepEqual(back, rec) {
			t.Fatalf("%s\ngot  %+v\nwant %+v", back.JSON, back.Decision, rec.Decision)
		}
	})
}

func TestWhichKeysAreSecret(t *testing.T) {
	for _, word := range []string{"password", "passwd", "secret", "token", "api_key", "access_key", "private_key", "credential", "bearer", "authorization"} {
		for _, form := range []string{word, word + "s", strings.ToUpper(word + "s"), strings.ReplaceAll(word, "_", ""), strings.ReplaceAll(word, "_", " - ")} {
			for _, key := range []string{form, "db_" + form, "X-" + form, "é" + form, "a.very.long.path.to.the." + form, form + "_", " " + form + " "} {
				if !isSecret(key) {
					t.Errorf("%q is not redacted", key)
				}
			}
		}
	}
	for _, key := range []string{"", "s", "key", "token_id", "session_key", "credentials_allowed", "secretary", "passwordless", "tokené", "author"} {
		if isSecret(key) {
			t.Errorf("%q is redacted", key)
		}
	}
}

func TestSecretsAreRedactedAtAnyDepth(t *testing.T) {
	const secret = "hunter2"
	nested, err := abi.FromAny(map[string]any{"a": []any{map[string]any{"apiKey": map[string]any{"v": secret}, "kept": "visible"}}})
	must(t, err)
	places := map[string]func(*Record){
		"subject":  func(r *Record) { r.Decision.Request.Subject.Attrs = nested.Map() },
		"action":   func(r *Record) { r.Decision.Request.Action.Attrs = nested.Map() },
		"resource": func(r *Record) { r.Decision.Request.Resource.Attrs = nested.Map() },
		"context":  func(r *Record) { r.Decision.Request.Context = nested.Map() },
		"outputs":  func(r *Record) { r.Decision.Outputs = nested.Map() },
		"value":    func(r *Record) { r.With("x", nested) },
		"any":      func(r *Record) { r.With("x", nested.Any()) },
		"top":      func(r *Record) { r.With("Password", secret).With("x", "visible") },
		"strings":  func(r *Record) { r.With("x", map[string]string{"TOKENS": secret, "y": "visible"}) },
		"struct":   func(r *Record) { r.With("x", []struct{ ClientSecret, Y string }{{secret, "visible"}}) },
		"raw":      func(r *Record) { r.With("x", json.RawMessage(`{ "pass\u0077ord" : "hunter2", "y": [ "visible" ] }`)) },
	}
	for name, place := range places {
		rec := decision(kai, true)
		place(rec)
		back := roundTrip(t, rec)
		if text := string(back.JSON); strings.Contains(text, secret) || !strings.Contains(text, redacted) || !strings.Contains(text, "visible") {
			t.Errorf("%s: %s", name, text)
		}
		if inRequest := slices.Contains([]string{"subject", "action", "resource", "context"}, name); back.Decision.Redacted != inRequest {
			t.Errorf("%s: redacted is %v", name, back.Decision.Redacted)
		}
	}
}

func TestWhatJSONCannotHoldCostsNoRecord(t *testing.T) {
	for name, value := range map[string]abi.Value{
		"not UTF-8": abi.String("a\xffb"), "NaN": abi.Number(math.NaN()),
		"huge": abi.Strings(strings.Repeat("\x00", maxRecordSize/5)),
	} {
		rec := decision(kai, true).With("channel", make(chan int))
		rec.Decision.Request.Context = abi.Attrs{{Key: "sender", Value: abi.String("ada")}, {Key: "x", Value: value}}
		back := roundTrip(t, rec)
		if !back.Decision.Redacted || len(back.JSON) > maxRecordSize || back.context("sender") != "ada" ||
			bytes.Contains(back.JSON, []byte(`"truncated":true`)) != (name == "huge") {
			t.Errorf("%s: %.900s", name, back.JSON)
		}
	}
}

func TestARecordsIDHoldsItsTime(t *testing.T) {
	rec := New(kai, "node.created", "", Success())
	rec.stamp(func() time.Time { return epoch.Add(1500 * time.Microsecond) })
	id := rec.ID.String()
	if rec.ID.Version() != 7 || rec.ID.Variant() != uuid.RFC4122 || string(appendID(nil, rec.ID)) != id {
		t.Fatal(id)
	}
	for n := minShortID; n < len(id); n++ {
		if f, ok := startingWith(id[:n]); !ok || rec.Time.Before(f.Since) || !rec.Time.Before(f.Until) {
			t.Errorf("%s is looked for from %v until %v", id[:n], f.Since, f.Until)
		}
	}
}

func FuzzDecodeNeverPanics(f *testing.F) {
	f.Add(decision(kai, false).With("a", []int{1}).About(uuid.New()).Entry(atEpoch).Record)
	f.Add([]byte(`{"operation":"a.b","decision":{"outputs":{"a":[{"b":}]},"request":{"context":{"":"`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if rec, err := decode("changes", storage.LogRecord{Data: data}); err == nil && rec.Operation == "" {
			t.Fatal("a record without an operation was taken")
		}
	})
}
