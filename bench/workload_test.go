package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A workload is one set of rules, which each engine states in its own way, and
// the questions that all of them get.
type workload struct {
	// policy and config are Cortex's form of grants.
	policy string
	config []byte

	users     map[string][]string // their roles
	grants    []grant
	questions []question
}

// grant lets a role act in a collection: on all nodes, its own, or active ones.
type grant struct{ role, collection, action, scope string }

type question struct {
	subject, action              string
	collection, id, owner, state string
}

// questionCount is more than a branch predictor learns, and a power of two.
const questionCount = 4096

func newWorkload(t testing.TB, name string) *workload {
	switch name {
	case "matrix":
		return matrixWorkload()
	case "roles-1k":
		return rolesWorkload(t, 100)
	case "roles-11k":
		return rolesWorkload(t, 1_000)
	case "roles-110k":
		return rolesWorkload(t, 10_000)
	}
	t.Fatalf("no workload is named %s", name)
	return nil
}

// allows is the answer that every engine must give.
func (w *workload) allows(q question) bool {
	return slices.ContainsFunc(w.grants, func(g grant) bool {
		return g.collection == q.collection && g.action == q.action && slices.Contains(w.users[q.subject], g.role) &&
			(g.scope == "all" || g.scope == "own" && q.owner == q.subject || g.scope == "active" && q.state == "ACTIVE")
	})
}

// scoped reports whether any grant looks at the node. If none does, no engine
// is made to.
func (w *workload) scoped() bool {
	return slices.ContainsFunc(w.grants, func(g grant) bool { return g.scope != "all" })
}

// matrixWorkload is the stock matrix, as far as read, write and delete go.
func matrixWorkload() *workload {
	collections := strings.Fields("l1_working_memory l2_agent_cache l3_central_graph pattern_lifecycle credibility_scores audit_log")
	table := []string{
		"agent                read_write_own read_write_own read_all          propose_only read_own       none",
		"knowledge_base_agent read_write_own read_write_own read_write        validate     read_all       read_all",
		"debate_facilitator   read_write_own read_all       read_all          read_all     read_all       read_all",
		"learning_engine      none           read_all       read_write        validate     read_write_all read_all",
		"human_admin          read_all       read_all       read_write_delete full_control read_write_all read_write_delete",
	}
	levels := map[string]string{
		"read_own": "read:own", "read_all": "read:all", "validate": "read:all", "propose_only": "read:own read:active",
		"read_write_own": "read:own write:own", "read_write": "read:all write:all", "read_write_all": "read:all write:all",
		"read_write_delete": "read:all write:all delete:all", "full_control": "read:all write:all delete:all",
	}
	w := &workload{policy: "matrix", users: map[string][]string{}}
	for i, line := range table {
		cells := strings.Fields(line)
		for user := i; user < 50; user += len(table) {
			w.users[fmt.Sprint("user", user)] = cells[:1]
		}
		for c, level := range cells[1:] {
			for right := range strings.FieldsSeq(levels[level]) {
				action, scope, _ := strings.Cut(right, ":")
				w.grants = append(w.grants, grant{cells[0], collections[c], action, scope})
			}
		}
	}
	random := rand.New(rand.NewPCG(1, 1))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	for i := range questionCount {
		q := question{
			subject: fmt.Sprint("user", random.IntN(len(w.users))), action: pick("read", "read", "write", "delete"),
			collection: pick(collections...), id: fmt.Sprint("node", i),
		}
		q.owner = pick(q.subject, "someone")
		if q.collection == "pattern_lifecycle" {
			q.state = pick("PROPOSED", "ACTIVE")
		}
		w.questions = append(w.questions, q)
	}
	return w
}

// rolesWorkload has the shape of Casbin's own RBAC benchmarks: ten users to a
// role, ten roles to a collection, and one grant to each role.
func rolesWorkload(t testing.TB, roles int) *workload {
	w := &workload{policy: "roles", users: map[string][]string{}}
	config := map[string]any{}
	for i := range roles {
		g := grant{fmt.Sprint("group", i), fmt.Sprint("data", i/10), "read", "all"}
		w.grants = append(w.grants, g)
		config[g.role] = map[string]any{"grants": map[string][]string{g.collection: {g.action}}}
	}
	var err error
	if w.config, err = json.Marshal(map[string]any{"roles": config}); err != nil {
		t.Fatal(err)
	}
	for i := range roles * 10 {
		w.users[fmt.Sprint("user", i)] = []string{fmt.Sprint("group", i/10)}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range questionCount {
		user := random.IntN(len(w.users))
		q := question{subject: fmt.Sprint("user", user), action: "read", collection: fmt.Sprint("data", user/100)}
		switch random.IntN(4) {
		case 0:
			q.action = "write"
		case 1:
			q.collection = fmt.Sprint("data", random.IntN(roles/10))
		}
		w.questions = append(w.questions, q)
	}
	return w
}
