// Package roles is the stock policy `roles`: permissions on collections, held
// through roles that inherit. It imports sdk, plugins/internal and the standard
// library only.
//
// It never denies outright. Roles add up, so one role's lack of a permission
// says nothing against another's, or against a grant.
package roles

import (
	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/plugins/internal/names"
	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.RBAC("roles", newPolicy) }

// The targets and actions with a meaning of their own get the first numbers.
var (
	fixedTargets = []string{"*", "system", "audit_log"}
	fixedActions = []string{"*", "admin", "restore", "purge", "read", "write", "delete", "search", "export"}
)

const (
	everyCollection = iota
	system
	auditLog
)

const (
	everyAction = iota
	admin
	restore
	purge
)

// permit is one action on one target. Its lowest bit narrows it to the owner.
// Sorted, a target's permits lie together.
type permit uint64

func newPermit(target, action int, own bool) permit {
	p := permit(target)<<32 | permit(action)<<1
	if own {
		p |= 1
	}
	return p
}

func (p permit) target() int { return int(p >> 32) }
func (p permit) action() int { return int(uint32(p) >> 1) }
func (p permit) own() bool   { return p&1 != 0 }

// policy has inheritance worked out, so that a decision looks only at the
// subject's own roles, however many others there are.
type policy struct {
	roles, targets, actions names.Table
	permits                 [][]permit // by role, sorted
	refusals                []string   // by action
}

// reach is how far a role's permission for an action goes.
type reach int

const (
	nowhere reach = iota
	ownNodes
	allNodes
)

func (p *policy) Decide(r *sdk.Request) sdk.Decision {
	if r.Resource.Type == "" || r.Action.Name == "" {
		return sdk.NoRule("no_permission", "the request names no collection or no action")
	}
	// A name that the config never uses is -1, which only a "*" matches.
	target, action := p.targets.Find(r.Resource.Type), p.actions.Find(r.Action.Name)
	wider := everyCollection
	if target == system || target == auditLog {
		wider = system
	}
	roles, known, narrow := r.Subject.Roles, false, false
	for i, name := range roles {
		role := p.roles.Find(name)
		if role < 0 {
			continue
		}
		known = true
		reach := max(reachOn(p.permits[role], target, action), reachOn(p.permits[role], wider, action))
		if reach == allNodes || reach == ownNodes && r.Subject.ID != "" && r.Resource.Owner == r.Subject.ID {
			return sdk.Decision{Effect: abi.Allow, Code: "granted", Evaluated: roles[:i+1], Matched: roles[i : i+1]}
		}
		narrow = narrow || reach == ownNodes
	}
	switch {
	case narrow:
		return sdk.Decision{Code: "out_of_scope", Reason: "the subject may do this only to what it owns", Evaluated: roles}
	case known:
		return sdk.Decision{Code: "no_permission", Reason: p.refusals[max(action, everyAction)], Evaluated: roles}
	default:
		return sdk.Decision{Code: "no_role", Reason: "the subject has no role that the policy knows", Evaluated: roles}
	}
}

func reachOn(permits []permit, target, action int) reach {
	low, high := 0, len(permits)
	for low < high {
		if middle := (low + high) / 2; permits[middle].target() < target {
			low = middle + 1
		} else {
			high = middle
		}
	}
	best := nowhere
	for _, p := range permits[low:] {
		if p.target() != target {
			break
		}
		if a := p.action(); a == action || a == everyAction || a == admin && (action == restore || action == purge) {
			if !p.own() {
				return allNodes
			}
			best = ownNodes
		}
	}
	return best
}
