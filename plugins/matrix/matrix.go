// Package matrix is the stock policy `matrix`: a level of access for each role
// and collection. It imports sdk, plugins/internal and the standard library only.
//
// It never denies outright. Roles add up, so one role's lack of a right says
// nothing against another's, or against a grant.
package matrix

import (
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/plugins/internal/names"
	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.RBAC("matrix", newPolicy) }

// scope says which nodes a right covers: those that meet any of its terms.
type scope struct {
	all, own, unowned bool
	states            []string
}

// covers is for a scope that is not all.
func (s *scope) covers(r *sdk.Request) bool {
	switch {
	case r.Resource.Owner == "":
		if s.unowned {
			return true
		}
	case s.own && r.Resource.Owner == r.Subject.ID:
		return true
	}
	for _, state := range s.states {
		if strings.EqualFold(state, r.Resource.Attrs.Get("state").Text()) {
			return true
		}
	}
	return false
}

// right is what one role may do with one action in one collection.
type right struct {
	*scope
	level string
}

// rule is all that the matrix says on one action in one collection.
type rule struct {
	// rights is indexed by role, and may end before the last one.
	rights []right
	// The reasons are written once, so that a refusal allocates nothing.
	lacking, outOfScope refusal
}

type refusal struct{ code, reason string }

var noRole = refusal{"no_role", "the subject has no role that the matrix knows"}

type policy struct {
	roles, collections, actions names.Table
	rules                       [][]rule // by collection, then action
}

func newPolicy(c config) (sdk.Authorizer, error) {
	m, err := c.merged()
	if err != nil {
		return nil, err
	}
	p := &policy{}
	for verb := range lifecycle {
		p.actions.Add(verb)
	}
	for role, cells := range m.Roles {
		p.roles.Add(role)
		for collection, name := range cells {
			p.collections.Add(collection)
			for action := range levels[name].actions(m.Transitions[role]) {
				p.actions.Add(action)
			}
		}
	}
	for _, collection := range p.collections.All() {
		var rules []rule
		for _, action := range p.actions.All() {
			rules = append(rules, rule{
				lacking:    refusal{"no_permission", "no role of the subject may " + action + " in " + collection},
				outOfScope: refusal{"out_of_scope", "the subject may " + action + " in " + collection + ", but not with this owner or state"},
			})
		}
		p.rules = append(p.rules, rules)
	}
	for id, role := range p.roles.All() {
		for collection, name := range m.Roles[role] {
			p.grant(id, p.rules[p.collections.Find(collection)], name, m.Transitions[role])
		}
	}
	return p, nil
}

// grant must see the roles in the order of their numbers.
func (p *policy) grant(role int, rules []rule, level string, verbs map[string][]string) {
	for action, s := range levels[level].actions(verbs) {
		if s != nil {
			rule := &rules[p.actions.Find(action)]
			rule.rights = append(rule.rights, make([]right, role-len(rule.rights))...)
			rule.rights = append(rule.rights, right{s, level})
		}
	}
}

// Decide fills in one result, since each literal of its size would be zeroed
// and copied by a call.
func (p *policy) Decide(r *sdk.Request) (d sdk.Decision) {
	collection, action := p.collections.Find(r.Resource.Type), p.actions.Find(r.Action.Name)
	if collection|action < 0 {
		d.Code, d.Reason = "unknown_action", "the matrix does not have this action"
		if collection < 0 {
			d.Code, d.Reason = "unknown_collection", "the matrix does not have this collection"
		}
		return d
	}
	rule, roles := &p.rules[collection][action], r.Subject.Roles
	refusal := &noRole
	for i := range roles {
		role := p.roles.Find(roles[i])
		if uint(role) >= uint(len(rule.rights)) || rule.rights[role].scope == nil {
			if role >= 0 && refusal == &noRole {
				refusal = &rule.lacking
			}
			continue
		}
		if right := &rule.rights[role]; right.all || right.covers(r) {
			d.Effect, d.Code, d.Evaluated, d.Matched = abi.Allow, right.level, roles[:i+1], roles[i:i+1]
			return d
		}
		refusal = &rule.outOfScope
	}
	d.Code, d.Reason, d.Evaluated = refusal.code, refusal.reason, roles
	return d
}
