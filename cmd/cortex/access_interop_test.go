package main

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
)

// The answers are compared as the working group's own runner compares them:
// the decision of a single one, and a batch's array whole.
func TestAuthZENInteropVectors(t *testing.T) {
	data, err := os.ReadFile(testkit.Shared(t, "public/authzen/todo-decisions.json"))
	if err != nil {
		t.Fatal(err)
	}
	var vectors map[string][]struct {
		Request  json.RawMessage
		Expected any
	}
	if err := json.Unmarshal(data, &vectors); err != nil || len(vectors) != 2 || len(vectors["evaluation"]) != 40 || len(vectors["evaluations"]) != 3 {
		t.Fatalf("want 40 single decisions and 3 batches: %v", err)
	}
	dir, example := t.TempDir(), filepath.Join(testkit.Root(t), "examples", "todo")
	for _, name := range []string{"cortex.toml", "config.yaml"} {
		text, err := os.ReadFile(filepath.Join(example, name))
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name), text, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	output(t, command(t, dir, "plugin", "build", example, "--compiler", "go", "-o", "policy.wasm"))
	h := startHost(t, serveCommand(t, dir))

	for endpoint, field := range map[string]string{"evaluation": "decision", "evaluations": "evaluations"} {
		for _, v := range vectors[endpoint] {
			reply, err := http.Post("http://"+h.HTTPAddr+"/access/v1/"+endpoint, "application/json", bytes.NewReader(v.Request))
			if err != nil {
				t.Fatal(err)
			}
			var answer map[string]any
			err = json.NewDecoder(reply.Body).Decode(&answer)
			_ = reply.Body.Close()
			if err != nil || reply.StatusCode != http.StatusOK || !reflect.DeepEqual(answer[field], v.Expected) {
				t.Errorf("%s: status %d, %v, %v; want %v", v.Request, reply.StatusCode, answer, err, v.Expected)
			}
		}
	}
}
