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
	noRole reach = iota
	nowhere
	ownNodes
	allNodes
)

// Decide fills in one result, since each literal of its size would be zeroed
// and copied by a call.
func (p *policy) Decide(r *sdk.Request) (d sdk.Decision) {
	if r.Resource.Type == "" || r.Action.Name == "" {
		d.Code, d.Reason = "no_permission", "the request names no collection or no action"
		return d
	}
	// A name that the config never uses is -1, which only a "*" matches.
	target, action := p.targets.Find(r.Resource.Type), p.actions.Find(r.Action.Name)
	wider := everyCollection
	if target == system || target == auditLog {
		wider = system
	}
	roles, best := r.Subject.Roles, noRole
	for i := range roles {
		role := p.roles.Find(roles[i])
		if role < 0 {
			continue
		}
		permits := p.permits[role]
		reach := reachOn(permits, target, action)
		if reach != allNodes && len(permits) > 0 && permits[0].target() <= wider {
			reach = max(reach, reachOn(permits, wider, action))
		}
		if reach == allNodes || reach == ownNodes && r.Subject.ID != "" && r.Resource.Owner == r.Subject.ID {
			d.Effect, d.Code, d.Evaluated, d.Matched = abi.Allow, "granted", roles[:i+1], roles[i:i+1]
			return d
		}
		best = max(best, reach)
	}
	d.Evaluated = roles
	switch best {
	case noRole:
		d.Code, d.Reason = "no_role", "the subject has no role that the policy knows"
	case ownNodes:
		d.Code, d.Reason = "out_of_scope", "the subject may do this only to what it owns"
	default:
		d.Code, d.Reason = "no_permission", p.refusals[max(action, everyAction)]
	}
	return d
}

func reachOn(permits []permit, target, action int) reach {
	low, high := 0, len(permits)
	for low < high {
		if middle := (low + high) >> 1; permits[middle].target() < target {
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
