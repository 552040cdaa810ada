package host_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"
)

const (
	authzenOne   = "/access/v1/evaluation"
	authzenBatch = "/access/v1/evaluations"
	// Under the stock matrix, kai may write only what kai owns.
	authzenKai     = `"subject":{"type":"agent","id":"kai"}`
	authzenWrite   = `"action":{"name":"write"}`
	authzenOwn     = `"resource":{"type":"l1_working_memory","id":"1","properties":{"owner":"kai"}}`
	authzenForeign = `"resource":{"type":"l1_working_memory","id":"2","properties":{"owner":"ann"}}`
)

type authzenAnswer struct {
	Decision    *bool
	Context     map[string]any
	Evaluations []authzenAnswer
}

func authzenObject(members ...string) string { return "{" + strings.Join(members, ",") + "}" }

func authzenItems(items ...string) string {
	return `"evaluations":[{` + strings.Join(items, "},{") + `}]`
}

func (h *accessHost) evaluate(t *testing.T, path string, members ...string) (a authzenAnswer) {
	t.Helper()
	reply := h.http(path, authzenObject(members...))
	if err := json.Unmarshal([]byte(reply.body), &a); err != nil || reply.status != http.StatusOK || reply.header.Get("Content-Type") != "application/json" {
		t.Fatalf("%+v: %v", reply, err)
	}
	return a
}

func (a authzenAnswer) decisions() (all []bool) {
	if a.Decision != nil {
		all = append(all, *a.Decision)
	}
	for _, item := range a.Evaluations {
		all = append(all, item.decisions()...)
	}
	return all
}

func TestAuthZEN(t *testing.T) {
	h := accessStart(t, "", nil)
	h.assign("kai", "agent")
	expect := func(t *testing.T, a authzenAnswer, want ...bool) {
		t.Helper()
		if got := a.decisions(); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v: %+v", got, want, a)
		}
	}

	t.Run("a denial is an answer, and the owner is a property", func(t *testing.T) {
		expect(t, h.evaluate(t, authzenOne, authzenKai, authzenWrite, authzenOwn), true)
		denied := h.evaluate(t, authzenOne, authzenKai, authzenWrite, authzenForeign)
		expect(t, denied, false)
		if last := h.records("access.decided")[1]; denied.Context["code"] != "out_of_scope" || denied.Context["record_id"] != last.ID {
			t.Errorf("context: %v", denied.Context)
		}
	})

	t.Run("unknown fields are ignored, and no field names a role", func(t *testing.T) {
		expect(t, h.evaluate(t, authzenOne, authzenKai, `"action":{"name":"write","Name":"delete","properties":null}`, authzenOwn,
			`"SUBJECT":7`, `"context":null`, `"evaluations":"only for batches"`), true)
		expect(t, h.evaluate(t, authzenOne, `"subject":{"type":"agent","id":"ann","roles":["agent"],"properties":{"roles":["agent"],"role":"agent"}}`, authzenWrite, authzenForeign), false)
	})

	t.Run("properties keep their types, and the request id comes back", func(t *testing.T) {
		const values = `{"a":1.5,"b":true,"c":null,"d":["1",2,[]],"e":{"f":"false"}}`
		reply := h.http(authzenOne, authzenObject(`"subject":{"type":"user","id":"kai","properties":`+values+`}`, `"action":{"name":"x","properties":`+values+`}`,
			`"resource":{"type":"r","id":"","properties":`+values+`}`, `"context":`+values), "X-Request-ID", "abc 123")
		records := h.records("access.decided")
		last := records[len(records)-1]
		if reply.header.Get("X-Request-ID") != "abc 123" || last.RequestID != "abc 123" || strings.Count(string(last.Decision.Request), values) != 4 {
			t.Errorf("%+v was logged as %s", reply, last.text)
		}
	})

	t.Run("a missing or mistyped field is 400", func(t *testing.T) {
		with := func(member string) string {
			name, _, _ := strings.Cut(member, ":")
			members := slices.DeleteFunc([]string{authzenKai, authzenWrite, authzenOwn}, func(m string) bool { return strings.HasPrefix(m, name) })
			return authzenObject(append(members, member)...)
		}
		for body, want := range map[string]string{
			authzenObject(authzenWrite, authzenOwn):                          "subject: is required",
			authzenObject(authzenKai, authzenOwn):                            "action: is required",
			authzenObject(authzenKai, authzenWrite):                          "resource: is required",
			with(`"subject":null`):                                           "subject: is required",
			with(`"subject":"kai"`):                                          "subject: must be an object",
			with(`"subject":{"id":"kai"}`):                                   "subject.type: is required",
			with(`"subject":{"type":"agent","ID":"kai"}`):                    "subject.id: is required",
			with(`"subject":{"type":"agent","id":""}`):                       "subject.id: must not be empty",
			with(`"subject":{"type":"agent","id":"kai","properties":[]}`):    "subject.properties: must be an object",
			with(`"action":{}`):                                              "action.name: is required",
			with(`"action":{"name":7}`):                                      "action.name: must be a string",
			with(`"resource":{"id":"1"}`):                                    "resource.type: is required",
			with(`"resource":{"type":"r"}`):                                  "resource.id: is required",
			with(`"resource":{"type":"r","id":1}`):                           "resource.id: must be a string",
			with(`"context":"now"`):                                          "context: must be an object",
			with(`"subject":{"type":"agent","id":"ann","\u0069d":"kai"}`):    "stands twice",
			with(`"context":{"n":1e999}`):                                    "not valid JSON",
			with(`"context":{"s":"` + "\xff" + `"}`):                         "UTF-8",
			with(`"context":{"a":` + strings.Repeat("[", 1000)):              "nests more than 32",
			with(`"context":{"a":"` + strings.Repeat("x", 1<<20) + `"}`):     "larger than the limit",
			authzenObject(authzenKai, authzenWrite, authzenOwn) + "{}":       "text after",
			strings.TrimSuffix(authzenObject(authzenKai, authzenWrite), "}"): "cut short",
			" ":    "empty",
			"[]":   "must be a JSON object",
			"{no}": "not valid JSON",
		} {
			for _, path := range []string{authzenOne, authzenBatch} {
				reply := h.http(path, body, "X-Request-ID", "r1")
				if reply.status != http.StatusBadRequest || !strings.Contains(reply.body, want) || reply.header.Get("X-Request-ID") != "r1" {
					t.Errorf("%s %.100s: %+v, want %q", path, body, reply, want)
				}
			}
		}
		if failed := h.records("rpc.failed"); len(failed) != 50 || failed[0].Target != authzenOne || failed[0].Outcome.Code != "invalid_argument" {
			t.Errorf("%d failures were recorded", len(failed))
		}
		if reply := h.http(authzenOne, ""); reply.status != http.StatusMethodNotAllowed {
			t.Errorf("GET: %+v", reply)
		}
	})

	t.Run("defaults are replaced whole", func(t *testing.T) {
		expect(t, h.evaluate(t, authzenBatch, authzenKai, authzenWrite, authzenOwn, authzenItems(
			``, `"resource":{"type":"l1_working_memory","id":"1"}`, `"action":{"name":"delete"}`, `"subject":{"type":"agent","id":"ann"}`, ``,
		)), true, false, false, false, true)
		for _, none := range []string{`"options":{}`, `"evaluations":[]`} {
			if a := h.evaluate(t, authzenBatch, authzenKai, authzenWrite, authzenOwn, none); a.Decision == nil || !*a.Decision || a.Evaluations != nil {
				t.Errorf("with %s: %+v", none, a)
			}
		}
	})

	t.Run("the three semantics", func(t *testing.T) {
		for _, c := range []struct {
			semantic, items string
			want            []bool
		}{
			{"execute_all", authzenItems(authzenOwn, authzenForeign, authzenOwn), []bool{true, false, true}},
			{"deny_on_first_deny", authzenItems(authzenOwn, authzenForeign, authzenOwn), []bool{true, false}},
			{"deny_on_first_deny", authzenItems(authzenOwn, authzenOwn), []bool{true, true}},
			{"permit_on_first_permit", authzenItems(authzenForeign, authzenOwn, authzenForeign), []bool{false, true}},
			{"permit_on_first_permit", authzenItems(authzenForeign, authzenForeign), []bool{false, false}},
		} {
			before := len(h.records("access.decided"))
			expect(t, h.evaluate(t, authzenBatch, authzenKai, authzenWrite, c.items, `"options":{"evaluations_semantic":"`+c.semantic+`","other":1}`), c.want...)
			if logged := len(h.records("access.decided")) - before; logged != len(c.want) {
				t.Errorf("%s logged %d decisions", c.semantic, logged)
			}
		}
	})

	t.Run("a bad evaluation is false, and a bad batch is 400", func(t *testing.T) {
		items := authzenItems(authzenOwn, ``, `"resource":7`, authzenOwn)
		a := h.evaluate(t, authzenBatch, authzenKai, authzenWrite, items)
		expect(t, a, true, false, false, true)
		if problem, _ := a.Evaluations[1].Context["error"].(map[string]any); problem["status"] != 400.0 || a.Evaluations[0].Context != nil {
			t.Errorf("got %+v", a)
		}
		a = h.evaluate(t, authzenBatch, authzenKai, authzenWrite, items, `"options":{"evaluations_semantic":"deny_on_first_deny","explain":true}`)
		if expect(t, a, true, false); a.Evaluations[0].Context["effect"] != "allow" {
			t.Errorf("got %+v", a)
		}
		many := func(n int) string { return authzenItems(make([]string, n)...) }
		for _, member := range []string{
			`"evaluations":{}`, `"evaluations":[7]`, `"options":[]`, `"options":{"evaluations_semantic":"first"}`, many(1001),
			many(1000) + `,"context":{"a":"` + strings.Repeat("x", 10_000) + `"}`,
		} {
			if reply := h.http(authzenBatch, authzenObject(authzenKai, authzenWrite, authzenOwn, member)); reply.status != http.StatusBadRequest {
				t.Errorf("%.60s: %d", member, reply.status)
			}
		}
	})

	t.Run("the metadata names the host as it was called", func(t *testing.T) {
		for base, headers := range map[string][]string{h.HTTPURL: nil, "https://localhost": {"Host", "localhost", "X-Forwarded-Proto", "https"}} {
			want := `{"access_evaluation_endpoint":"` + base + authzenOne + `","access_evaluations_endpoint":"` + base + authzenBatch + `","policy_decision_point":"` + base + `"}`
			if reply := h.http("/.well-known/authzen-configuration", "", headers...); reply.body != want || reply.header.Get("Content-Type") != "application/json" {
				t.Errorf("got %+v", reply)
			}
		}
	})
}
