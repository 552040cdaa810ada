package main

import (
	"testing"

	"github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
)

// newCasbin puts the cheap terms of the matcher before the role lookup.
func newCasbin(t testing.TB, w *workload) decider {
	scoped := w.scoped()
	request, matcher := "sub, obj, act", "r.obj == p.obj && r.act == p.act"
	if scoped {
		request += ", owner, state"
		matcher += ` && (p.scope == "all" || p.scope == "own" && r.owner == r.sub || p.scope == "active" && r.state == "ACTIVE")`
	}
	m := model.NewModel()
	m.AddDef("r", "r", request)
	m.AddDef("p", "p", "sub, obj, act, scope")
	m.AddDef("g", "g", "_, _")
	m.AddDef("e", "e", "some(where (p.eft == allow))")
	m.AddDef("m", "m", matcher+" && g(r.sub, p.sub)")
	enforcer, err := casbin.NewEnforcer(m)
	if err != nil {
		t.Fatal(err)
	}

	var grants, members [][]string
	for _, g := range w.grants {
		grants = append(grants, []string{g.role, g.collection, g.action, g.scope})
	}
	for user, roles := range w.users {
		for _, role := range roles {
			members = append(members, []string{user, role})
		}
	}
	if _, err := enforcer.AddPolicies(grants); err != nil {
		t.Fatal(err)
	}
	if _, err := enforcer.AddGroupingPolicies(members); err != nil {
		t.Fatal(err)
	}

	arguments := make([][]any, len(w.questions))
	for i, q := range w.questions {
		if arguments[i] = []any{q.subject, q.collection, q.action}; scoped {
			arguments[i] = append(arguments[i], q.owner, q.state)
		}
	}
	return func(i int) (bool, error) { return enforcer.Enforce(arguments[i]...) }
}
