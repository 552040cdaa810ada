package roles

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/sdk"
)

// maxPermits bounds the memory that working out inheritance may take, which
// grows with the square of a long chain of roles.
const maxPermits = 2_000_000

type config struct {
	Roles map[string]role `json:"roles"`
}

type role struct {
	Inherits []string `json:"inherits"`
	// Grants gives permissions by collection, "*" or "system".
	Grants map[string][]string `json:"grants"`
}

var stock = map[string]role{
	"reader": {Grants: map[string][]string{"*": {"read", "search"}}},
	"writer": {Grants: map[string][]string{"*": {"read", "search", "write"}}},
	"admin":  {Grants: map[string][]string{"*": {"*"}, "system": {"*"}}},
}

func newPolicy(c config) (sdk.Authorizer, error) {
	if c.Roles == nil {
		c.Roles = stock
	}
	p := &policy{permits: make([][]permit, len(c.Roles))}
	for _, name := range fixedTargets {
		p.targets.Add(name)
	}
	for _, name := range fixedActions {
		p.actions.Add(name)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Roles)) {
		p.roles.Add(name)
	}
	parents := make([][]int, len(c.Roles))
	for id, name := range p.roles.All() {
		if err := p.grant(id, c.Roles[name].Grants); err != nil {
			return nil, fmt.Errorf("roles.%s.grants: %w", name, err)
		}
		for _, inherited := range c.Roles[name].Inherits {
			parent := p.roles.Find(inherited)
			if parent < 0 {
				return nil, fmt.Errorf("roles.%s: inherits %q, which is not defined; define it or remove it", name, inherited)
			}
			parents[id] = append(parents[id], parent)
		}
	}
	for _, action := range p.actions.All() {
		p.refusals = append(p.refusals, "no role of the subject grants "+action+" here")
	}
	p.refusals[everyAction] = "no role of the subject grants this action here"
	p.refusals[restore], p.refusals[purge] = p.refusals[admin], p.refusals[admin]
	if err := p.inherit(parents); err != nil {
		return nil, err
	}
	return p, nil
}

func (p *policy) grant(role int, grants map[string][]string) error {
	for target, permissions := range grants {
		if !plain(target) {
			return fmt.Errorf(`%q is not a collection, "*" or "system"`, target)
		}
		if strings.EqualFold(target, "system") {
			target = "system"
		}
		for _, permission := range permissions {
			action, own, err := parsePermission(permission)
			if err != nil {
				return fmt.Errorf("%s: %w", target, err)
			}
			p.permits[role] = append(p.permits[role], newPermit(p.targets.Add(target), p.actions.Add(action), own))
		}
	}
	return nil
}

// plain refuses what looks like a glob: it would quietly match nothing.
func plain(name string) bool { return name == "*" || name != "" && !strings.Contains(name, "*") }

// parsePermission cuts at the last colon only, so that actions may have colons.
func parsePermission(permission string) (action string, own bool, err error) {
	action = permission
	if i := strings.LastIndexByte(permission, ':'); i >= 0 {
		switch head := permission[:i]; {
		case strings.EqualFold(permission[i+1:], "own"):
			action, own = head, true
		case slices.Contains(fixedActions, strings.ToLower(head)):
			return "", false, fmt.Errorf("%q has an unknown suffix; the only one is :own", permission)
		}
	}
	if !plain(action) || strings.ContainsAny(action, ", ") {
		return "", false, fmt.Errorf(`%q is not one action or "*"`, permission)
	}
	if lower := strings.ToLower(action); slices.Contains(fixedActions, lower) {
		action = lower
	}
	return action, own, nil
}

// inherit folds each role's parents into it, parents first. It does not
// recurse, since a chain can be longer than TinyGo's stack is deep.
func (p *policy) inherit(parents [][]int) error {
	waiting, children := make([]int, len(parents)), make([][]int, len(parents))
	var ready []int
	for role, list := range parents {
		if waiting[role] = len(list); len(list) == 0 {
			ready = append(ready, role)
		}
		for _, parent := range list {
			children[parent] = append(children[parent], role)
		}
	}
	total := 0
	for i := 0; i < len(ready); i++ {
		role := ready[i]
		permits := p.permits[role]
		for _, parent := range parents[role] {
			permits = append(permits, p.permits[parent]...)
		}
		slices.Sort(permits)
		p.permits[role] = slices.Clone(slices.Compact(permits))
		if total += len(p.permits[role]); total > maxPermits {
			return fmt.Errorf(`the roles hold over %d permissions once inheritance is worked out; shorten the chains, or grant on "*"`, maxPermits)
		}
		for _, child := range children[role] {
			if waiting[child]--; waiting[child] == 0 {
				ready = append(ready, child)
			}
		}
	}
	if len(ready) < len(parents) {
		return p.cycle(parents, waiting)
	}
	return nil
}

// cycle names a cycle. Each role that still waits has a parent that does too.
func (p *policy) cycle(parents [][]int, waiting []int) error {
	var path []string
	seen := map[int]int{}
	role := slices.IndexFunc(waiting, func(n int) bool { return n > 0 })
	for {
		path = append(path, p.roles.All()[role])
		if start, ok := seen[role]; ok {
			return errors.New("roles inherit in a circle: " + strings.Join(path[start:], " -> ") + "; remove one link")
		}
		seen[role] = len(path) - 1
		role = parents[role][slices.IndexFunc(parents[role], func(parent int) bool { return waiting[parent] > 0 })]
	}
}
