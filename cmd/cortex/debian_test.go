//go:build realdata

package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cortex-host/cortex/internal/testkit"
)

type debianItem struct {
	Type, ID, Namespace, Target string
	Importance                  float64
	CreatedAt                   time.Time `json:"created_at"`
}

// TestDebianGraph runs the main job on Debian's package index: about 64,000
// nodes and 250,000 edges. It logs the times and asserts nothing of them.
func TestDebianGraph(t *testing.T) {
	const limit = 50_000
	dir := t.TempDir()
	convert := exec.Command(testkit.Program(t, "python3"), testkit.Shared(t, "tools/debian-graph"))
	convert.Stdin = strings.NewReader(output(t, exec.Command(testkit.Program(t, "apt-cache"), "dumpavail")))
	graph := output(t, convert)
	var nodes, python []string
	var edges int
	for _, item := range debianLines(t, graph) {
		if item.Type == "edge" {
			edges++
		} else if nodes = append(nodes, item.ID); item.Namespace == "python" {
			python = append(python, item.ID)
		}
	}
	testkit.Need(t, len(nodes) > limit, "the package index from apt-get update")

	for name, text := range map[string]string{"graph.jsonl": graph, "cortex.toml": `
access = { mode = "namespace", namespaces = [{ name = "python", agents = ["snake"] }] }
retention = { sweep_interval = "24h", max_nodes = { limit = 50_000 } }
`} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	startHost(t, serveCommand(t, dir))
	run := func(args ...string) string {
		start := time.Now()
		out := output(t, command(t, dir, args...))
		t.Logf("%6.2f s  cortex %s", time.Since(start).Seconds(), strings.Join(args, " "))
		return out
	}
	ids := func(args ...string) (ids []string) {
		var items []debianItem
		if err := json.Unmarshal([]byte(run(args...)), &items); err != nil {
			t.Fatal(err)
		}
		for _, item := range items {
			ids = append(ids, cmp.Or(item.Target, item.ID))
		}
		return ids
	}
	same := func(what string, got, want []string) {
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Errorf("%s: got %d ids that are not the %d wanted", what, len(got), len(want))
		}
	}

	t.Logf("%d nodes, %d edges, %d in python", len(nodes), edges, len(python))
	run("import", "graph.jsonl")
	run("import", "graph.jsonl")
	same("the python section", ids("--agent", "snake", "node", "list", "--limit", "0", "--format", "json"), python)

	exported := debianLines(t, run("export"))
	if len(exported) != len(nodes)+edges {
		t.Fatalf("exported %d items of %d", len(exported), len(nodes)+edges)
	}
	order := slices.DeleteFunc(exported, func(item debianItem) bool { return item.Type == "edge" })
	slices.SortFunc(order, func(a, b debianItem) int {
		return cmp.Or(cmp.Compare(a.Importance, b.Importance), a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
	var doomed []string
	for _, item := range order[:len(order)-limit] {
		doomed = append(doomed, item.ID)
	}
	run("retention", "sweep")
	same("the evicted", ids("node", "list", "--deleted", "--limit", "0", "--format", "json"), doomed)
	same("the log of deletions", ids("audit", "--operation", "node.deleted", "--limit", "0", "--format", "json"), doomed)
	same("the log of creations", ids("audit", "--operation", "node.created", "--limit", "0", "--format", "json"), nodes)
	if logged := len(ids("audit", "--operation", "edge.created", "--limit", "0", "--format", "json")); logged != edges {
		t.Errorf("%d edges have %d records", edges, logged)
	}
	run("audit", "verify")
}

func debianLines(t *testing.T, text string) (items []debianItem) {
	t.Helper()
	for decoder := json.NewDecoder(strings.NewReader(text)); ; {
		var item debianItem
		if err := decoder.Decode(&item); errors.Is(err, io.EOF) {
			return items
		} else if err != nil {
			t.Fatal(err)
		}
		items = append(items, item)
	}
}
