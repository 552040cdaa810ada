package plugins

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/cases"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/testkit"
)

func TestEmbeddedModule(t *testing.T) { checkStock(t, newGuest(t, stock.Module())) }

// checkStock is what every build of plugins/stock must pass.
func checkStock(t *testing.T, g guest) {
	info, err := g.runtime.Inspect(t.Context(), sandbox.Spec{Module: g.module})
	must(t, err)
	listed := 0
	for _, slot := range slots {
		for _, name := range stock.Policies(slot) {
			listed++
			t.Run("examples/"+name, func(t *testing.T) {
				g.passes(t, filepath.Join("..", "examples", "policies", name, "cases.yaml"), name, true)
			})
		}
	}
	if len(info.Policies) != listed {
		t.Errorf("stock.Policies lists %d policies, but the module has %v", listed, info.Policies)
	}
	for _, name := range []string{"namespaces", "matrix", "roles", "acl_match", "acl_merge", "decay"} {
		t.Run(name, func(t *testing.T) { g.passes(t, filepath.Join("testdata", name+".yaml"), "", false) })
	}
	t.Run("truth table", func(t *testing.T) { checkTruthTable(t, g) })
	t.Run("strategies differ", func(t *testing.T) { checkStrategiesDiffer(t, g) })
	t.Run("roles cost the same at any size", func(t *testing.T) { checkRolesCost(t, g) })
	t.Run("shared examples", func(t *testing.T) { checkSharedExamples(t, g) })
}

func checkTruthTable(t *testing.T, g guest) {
	file, err := os.Open("testdata/matrix.csv")
	must(t, err)
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	must(t, err)
	if len(rows) != 1+375 {
		t.Fatalf("the table has %d lines", len(rows))
	}
	p := g.load(t, abi.SlotRBAC, "matrix", nil)
	alike := map[string][]string{"read": {"search", "export"}, "delete": {"restore", "purge"}}
	for _, row := range rows[1:] {
		role, collection, action, owner, state, expected := row[0], row[1], row[2], row[3], row[4], row[5]
		r := abi.Request{Subject: abi.Subject{ID: "self", Roles: []string{role}}, Resource: abi.Resource{Type: collection, Owner: owner}}
		if state != "" {
			r.Resource.Attrs = abi.Attrs{{Key: "state", Value: abi.String(state)}}
		}
		// A refusal must be one that a grant can lift.
		want := map[string]abi.Effect{"allow": abi.Allow, "deny": abi.NoRule}[expected]
		for _, r.Action.Name = range append(alike[action], action) {
			if got := decide(t, p, r); got.Effect != want {
				t.Errorf("%v, asked as %s: got %+v", row, r.Action.Name, got)
			}
		}
	}
}

// Each strategy has one node in the same store that it, and no other, evicts first.
func checkStrategiesDiffer(t *testing.T, g guest) {
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	ago := func(days int) time.Time { return now.AddDate(0, 0, -days) }
	request := abi.EvictionRequest{
		Time:   now,
		Totals: []abi.NamespaceTotal{{Namespace: "flood", Nodes: 50}, {Namespace: "quiet", Nodes: 4}},
		Nodes: []abi.NodeHeader{
			{ID: "decay", Namespace: "quiet", Importance: 0.9, CreatedAt: ago(400), LastAccessedAt: ago(1), AccessCount: 9},
			{ID: "lru", Namespace: "quiet", NamespaceRank: 1, Importance: 0.9, CreatedAt: ago(50), LastAccessedAt: ago(40), AccessCount: 9},
			{ID: "lfu", Namespace: "quiet", NamespaceRank: 2, Importance: 0.9, CreatedAt: ago(9), LastAccessedAt: ago(1), AccessCount: 1},
			{ID: "oldest_lowest_importance", Namespace: "quiet", NamespaceRank: 3, Importance: 0.1, CreatedAt: ago(8), LastAccessedAt: ago(1), AccessCount: 9},
			{ID: "fair_share", Namespace: "flood", Importance: 0.9, CreatedAt: ago(2), LastAccessedAt: ago(1), AccessCount: 9},
		},
	}
	for _, name := range stock.Policies(abi.SlotEviction) {
		var answer abi.EvictionAnswer
		must(t, g.load(t, abi.SlotEviction, name, nil).Score(t.Context(), &request, &answer))
		lowest := slices.MinFunc(answer.Scores, func(a, b abi.Score) int { return cmp.Compare(a.Value, b.Value) })
		for i, score := range answer.Scores {
			if id := request.Nodes[i].ID; (score == lowest) != (id == name) {
				t.Errorf("%s gives the node %s %v, and the lowest is %v", name, id, score, lowest)
			}
		}
	}
}

// Fuel counts work whatever the machine, so this is no timed test.
func checkRolesCost(t *testing.T, g guest) {
	fuel := func(n int) float64 {
		roles := map[string]any{}
		for i := range n {
			role := map[string]any{"grants": map[string][]string{fmt.Sprint("data", i/10): {"read"}}}
			if i%10 > 0 {
				role["inherits"] = []string{fmt.Sprint("group", i-1)}
			}
			roles[fmt.Sprint("group", i)] = role
		}
		config, err := json.Marshal(map[string]any{"roles": roles})
		must(t, err)
		p := g.load(t, abi.SlotRBAC, "roles", config)
		before := p.Stats().Fuel
		for i := 0; i < n; i += n / 100 {
			for collection, want := range map[int]abi.Effect{i / 10: abi.Allow, (i/10 + 1) % (n / 10): abi.NoRule} {
				r := abi.Request{
					Subject: abi.Subject{ID: "kai", Roles: []string{fmt.Sprint("group", i)}},
					Action:  abi.Action{Name: "read"}, Resource: abi.Resource{Type: fmt.Sprint("data", collection)},
				}
				if got := decide(t, p, r); got.Effect != want {
					t.Fatalf("of %d roles, %v reading %s: got %+v", n, r.Subject.Roles, r.Resource.Type, got)
				}
			}
		}
		return float64(p.Stats().Fuel - before)
	}
	if few, many := fuel(100), fuel(10_000); few == 0 || many > 1.25*few {
		t.Errorf("the same decisions burn %v fuel among 100 roles, and %v among 10,000", few, many)
	}
}

func checkSharedExamples(t *testing.T, g guest) {
	load := func(policy string) *sandbox.Plugin {
		config, err := cases.ReadConfig(testkit.Shared(t, "examples/"+policy+".yaml"))
		must(t, err)
		return g.load(t, abi.SlotRBAC, policy, config)
	}
	roles := load("roles")
	for what, want := range map[string]abi.Effect{
		"search notes": abi.Allow, "write docs": abi.Allow, "delete docs": abi.Allow, "write drafts": abi.Allow,
		"write notes": abi.NoRule, "export docs": abi.NoRule, "read audit_log": abi.NoRule,
	} {
		action, collection, _ := strings.Cut(what, " ")
		got := decide(t, roles, abi.Request{
			Subject: abi.Subject{ID: "kai", Roles: []string{"editor"}},
			Action:  abi.Action{Name: action}, Resource: abi.Resource{Type: collection, Owner: "kai"},
		})
		if got.Effect != want {
			t.Errorf("an editor asks to %s: got %+v", what, got)
		}
	}

	text := func(key, value string) abi.Attr { return abi.Attr{Key: key, Value: abi.String(value)} }
	got, err := json.Marshal(decide(t, load("acl"), abi.Request{
		Subject: abi.Subject{ID: "p1", Type: "known", Attrs: abi.Attrs{text("name", "casey"), text("relationship", "partner")}},
		Action:  abi.Action{Name: "message"},
		Context: abi.Attrs{text("channel", "discord"), text("peer_kind", "group"), text("peer_id", "7")},
	}).Outputs.Any())
	must(t, err)
	const want = `{"credentials_allowed":[],"data_access":"none","persona":"assistant","session_key":"discord:group:7",` +
		`"tools_allowed":["web_search","weather"],"tools_denied":["shell","credentials_*"]}`
	if string(got) != want {
		t.Errorf("the partner in a group gets\n%s; want\n%s", got, want)
	}
}
