package gate

import (
	"context"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/fault"
)

const (
	auditLog   = "audit_log"
	maxRequest = 64 << 10
)

// Verdict is the answer to a Check.
type Verdict struct {
	// Allow is what to do, after grants and enforcement.
	Allow bool
	// Decision is the policy's own answer.
	Decision abi.Decision
	Grants   []string
	Enforced bool
	Version  string
	RecordID string
}

// Check asks the rbac policy on behalf of another service, whatever the access
// mode. The subject's roles and the time are the host's, whatever req says.
func (g *Gate) Check(ctx context.Context, req *abi.Request) (Verdict, error) {
	p := g.Enter(ctx)
	defer p.Close()
	return p.Check(ctx, req, false)
}

// Check is Gate.Check within a Pass. A trial uses up no grant.
func (p *Pass) Check(ctx context.Context, req *abi.Request, trial bool) (Verdict, error) {
	if err := p.Vet(req); err != nil {
		return Verdict{}, err
	}
	target := req.Resource.Type
	if req.Resource.ID != "" {
		target += "/" + req.Resource.ID
	}
	rec := p.record(target, req)
	if trial {
		rec.With("dry_run", true)
	}
	d := rec.Decision
	var disabled bool
	d.Request.Time = p.now
	d.Request.Subject.Roles, disabled = p.Identity.Subject(req.Subject.ID)
	if disabled {
		// Weakened enforcement never weakens who counts as a subject.
		d.Decision, d.Enforced = deny(codeDisabled, "the subject is disabled"), true
	} else if err := p.ask(ctx, rec, "", trial); err != nil {
		return Verdict{}, err
	}
	if err := p.log(ctx, rec); err != nil {
		return Verdict{}, err
	}
	return Verdict{
		Allow: passes(d), Decision: d.Decision, Grants: d.Grants, Enforced: d.Enforced,
		Version: d.Version, RecordID: rec.ID.String(),
	}, nil
}

// Vet fills in a Check's defaults, and refuses one that is incomplete or that
// the caller may not ask.
func (p *Pass) Vet(req *abi.Request) error {
	subject := &req.Subject
	if subject.Type == "" {
		subject.Type = subjectAgent
	}
	if subject.ID == "" && subject.Type == subjectAgent && !p.who.Privileged() {
		subject.ID = p.who.ID
	}
	switch {
	case subject.ID == "":
		return fault.Invalid("subject.id", "is missing; say whom the check is about")
	case req.Action.Name == "":
		return fault.Invalid("action.name", "is missing; give an action such as \"read\"")
	case req.Resource.Type == "":
		return fault.Invalid("resource.type", "is missing; give a collection or another type of resource")
	}
	// A request is logged whole, so its size is the caller's cost to the log.
	if len(req.Append(make([]byte, 0, 512))) > maxRequest {
		return fault.Invalid("check", "is larger than 64 KiB; send only the attributes and context that the policy reads")
	}
	self := subject.ID == p.who.ID && subject.Type == subjectAgent && len(subject.Attrs) == 0
	if !self && !p.who.MayDecide && !p.who.Privileged() {
		return fault.New(fault.PermissionDenied,
			"asking about another subject, or giving a subject's type or attributes, needs a token made with `cortex token create --decide`")
	}
	return nil
}

// AuditLog decides an action on the log. Only in rbac mode is there a policy
// to ask; in the others an agent is kept to its own records.
func (p *Pass) AuditLog(ctx context.Context, action string) (ownOnly bool, err error) {
	if p.who.Privileged() {
		return false, nil
	}
	if p.access.Mode != config.ModeRBAC {
		return true, nil
	}
	req := p.request(action, abi.Resource{Type: auditLog})
	rec := p.record(auditLog, &req)
	// The log is the check on everything else, so trying out a policy does not
	// open it to reading or pruning.
	rec.Decision.Enforced = true
	if err := p.ask(ctx, rec, "", false); err != nil {
		return false, err
	}
	return false, p.settle(ctx, rec)
}
