package main

import (
	"context"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
)

// The grants are data, keyed so that no rule scans them.
const (
	regoPlain = `package authz

default allow := false

allow if data.grants[data.users[input.subject][_]][input.collection][input.action].all
`
	regoScoped = regoPlain + `
allow if {
	input.owner == input.subject
	data.grants[data.users[input.subject][_]][input.collection][input.action].own
}

allow if {
	input.state == "ACTIVE"
	data.grants[data.users[input.subject][_]][input.collection][input.action].active
}
`
)

func opaPolicy(w *workload) string {
	if w.scoped() {
		return regoScoped
	}
	return regoPlain
}

func opaData(w *workload) map[string]any {
	users, grants := map[string]any{}, map[string]any{}
	for user, roles := range w.users {
		users[user] = roles
	}
	for _, g := range w.grants {
		level := grants
		for _, key := range []string{g.role, g.collection, g.action} {
			if level[key] == nil {
				level[key] = map[string]any{}
			}
			level = level[key].(map[string]any)
		}
		level[g.scope] = true
	}
	return map[string]any{"users": users, "grants": grants}
}

func opaInput(q question) map[string]any {
	return map[string]any{"subject": q.subject, "action": q.action, "collection": q.collection, "owner": q.owner, "state": q.state}
}

// newOPA has a prepared query, parsed inputs, data held as AST values, and no
// metrics.
func newOPA(t testing.TB, w *workload) decider {
	ctx := t.Context()
	query, err := rego.New(
		rego.Query("data.authz.allow"),
		rego.Module("authz.rego", opaPolicy(w)),
		rego.Store(inmem.NewFromObjectWithOpts(opaData(w), inmem.OptReturnASTValuesOnRead(true))),
	).PrepareForEval(ctx)
	if err != nil {
		t.Fatal(err)
	}
	options := make([][]rego.EvalOption, len(w.questions))
	for i, q := range w.questions {
		options[i] = []rego.EvalOption{rego.EvalParsedInput(ast.MustInterfaceToValue(opaInput(q))), rego.EvalMetrics(metrics.NoOp())}
	}
	// With a context that can end, OPA watches it during each evaluation.
	ctx = context.WithoutCancel(ctx)
	return func(i int) (bool, error) {
		results, err := query.Eval(ctx, options[i]...)
		return results.Allowed(), err
	}
}
