package grpcapi

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
)

const (
	matrixMost     = 32
	matrixNameSize = 256
	// The made-up holder of a role, and the owner of what is not its own.
	matrixSubject = "(subject)"
	matrixOther   = "(other)"
)

func (s *roleService) GetRoleMatrix(ctx context.Context, req *cortexv1.GetRoleMatrixRequest) (*cortexv1.RoleMatrix, error) {
	p := s.gate.Enter(ctx)
	defer p.Close()
	m, err := s.matrixAxes(ctx, p, req)
	if err != nil {
		return nil, err
	}
	var attrs abi.Attrs
	if req.GetState() != "" {
		attrs = abi.Attrs{{Key: "state", Value: abi.String(req.GetState())}}
	}
	// One role at a time keeps the batches small.
	for _, role := range m.GetRoles() {
		var asked []abi.Request
		for _, resource := range m.GetResources() {
			for _, action := range m.GetActions() {
				for _, owner := range []string{matrixSubject, matrixOther} {
					asked = append(asked, abi.Request{
						Subject: abi.Subject{ID: matrixSubject, Type: "agent", Roles: []string{role}},
						Action:  abi.Action{Name: action}, Resource: abi.Resource{Type: resource, Owner: owner, Attrs: attrs},
					})
				}
			}
		}
		answers, err := p.Suppose(ctx, asked)
		if err != nil {
			return nil, err
		}
		for i, part := range slices.Collect(slices.Chunk(answers, 2*len(m.GetActions()))) {
			m.Cells = append(m.Cells, matrixCell(role, m.GetResources()[i], m.GetActions(), part))
		}
	}
	return m, nil
}

// matrixCell takes two answers for each action: on the subject's own resource,
// then on another's.
func matrixCell(role, resource string, actions []string, answers []abi.Decision) *cortexv1.RoleMatrixCell {
	cell := &cortexv1.RoleMatrixCell{Role: role, Resource: resource}
	for i, action := range actions {
		switch own, others := answers[2*i].Effect == abi.Allow, answers[2*i+1].Effect == abi.Allow; {
		case own && others:
			cell.All = append(cell.All, action)
		case own:
			cell.Own = append(cell.Own, action)
		case others:
			cell.Others = append(cell.Others, action)
		}
	}
	return cell
}

// matrixAxes returns a matrix without cells.
func (s *roleService) matrixAxes(ctx context.Context, p *gate.Pass, req *cortexv1.GetRoleMatrixRequest) (*cortexv1.RoleMatrix, error) {
	for field, names := range map[string][]string{"roles": req.GetRoles(), "resources": req.GetResources(), "actions": req.GetActions(), "state": {req.GetState()}} {
		if len(names) > matrixMost || slices.ContainsFunc(names, func(name string) bool { return len(name) > matrixNameSize }) {
			return nil, fault.Invalid(field, "takes at most %d names of at most %d bytes", matrixMost, matrixNameSize)
		}
	}
	policy, config, err := p.Registry.ActivePolicy(ctx, abi.SlotRBAC)
	if err != nil {
		return nil, err
	}
	roles, resources, actions := likelyNames(policy, config)
	for _, a := range s.identity.Assignments("", "") {
		roles = append(roles, a.Role)
	}
	resources = append(resources, p.Access().DefaultCollection, "audit_log")

	m := &cortexv1.RoleMatrix{PolicyVersion: p.RBACVersion()}
	pick := func(asked, likely []string) []string {
		if len(asked) > 0 {
			return asked
		}
		slices.Sort(likely)
		likely = slices.DeleteFunc(slices.Compact(likely), func(name string) bool { return name == "" || name == "*" })
		m.Truncated = m.Truncated || len(likely) > matrixMost
		return likely[:min(len(likely), matrixMost)]
	}
	m.Roles, m.Resources, m.Actions = pick(req.GetRoles(), roles), pick(req.GetResources(), resources), req.GetActions()
	if len(m.GetActions()) == 0 {
		m.Actions = actions
	}
	return m, nil
}

// likelyNames guesses what is worth asking a stock policy, which cannot be
// asked for its names. A wrong guess costs an empty row, never a wrong answer.
func likelyNames(policy string, config []byte) (roles, resources, actions []string) {
	var c struct {
		Replace bool                                  `json:"replace"`
		Roles   map[string]map[string]json.RawMessage `json:"roles"`
	}
	_ = json.Unmarshal(config, &c) // no config, or another shape: no names
	roles, actions = slices.Collect(maps.Keys(c.Roles)), []string{gate.Read, gate.Write, gate.Delete}
	switch policy {
	case "matrix":
		actions = append(actions, gate.Propose)
		for _, row := range c.Roles {
			resources = slices.AppendSeq(resources, maps.Keys(row))
		}
		if !c.Replace {
			roles = append(roles, "agent", "knowledge_base_agent", "debate_facilitator", "learning_engine", "human_admin")
			resources = append(resources, "l1_working_memory", "l2_agent_cache", "l3_central_graph", "pattern_lifecycle", "credibility_scores")
		}
	case "roles":
		actions = append(actions, gate.Search, gate.Export, "admin")
		for _, role := range c.Roles {
			var grants map[string]json.RawMessage
			_ = json.Unmarshal(role["grants"], &grants) // a role may only inherit
			resources = slices.AppendSeq(resources, maps.Keys(grants))
		}
		if c.Roles == nil {
			roles = []string{"reader", "writer", "admin"}
		}
	}
	return roles, resources, actions
}
