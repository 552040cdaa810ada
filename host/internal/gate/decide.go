package gate

import (
	"context"
	"errors"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
)

// The reason codes of answers that the host gives without a policy's rule.
const (
	codeOperator    = "operator"
	codeNoIdentity  = "no_identity"
	codeDisabled    = "subject_disabled"
	codeInside      = "inside_namespaces"
	codeOutside     = "outside_namespaces"
	codeReadOnly    = "namespace_read_only"
	codeNoRule      = "no_rule"
	codeFiltered    = "filtered"
	codeNoneAllowed = "none_allowed"
)

const subjectAgent = "agent"

// record starts the record of a decision on a request.
func (p *Pass) record(target string, req *abi.Request) *audit.Record {
	rec := audit.New(p.who, audit.OpDecision, target, audit.Success())
	rec.Decision = &audit.Decision{Request: *req, Enforced: p.access.Enforced(req.Resource.Type)}
	return rec
}

// request is the caller's question about a resource.
func (p *Pass) request(action string, resource abi.Resource) abi.Request {
	return abi.Request{
		Subject:  abi.Subject{ID: p.who.ID, Type: subjectAgent, Roles: p.who.Roles},
		Action:   abi.Action{Name: action},
		Resource: resource,
		Time:     p.now,
	}
}

// ask has the rbac policy decide the record's request. A grant lifts a no-rule
// answer, and only that; it is used up unless this is a trial, or is the one
// that the request already holds for this question.
func (p *Pass) ask(ctx context.Context, rec *audit.Record, held string, trial bool) error {
	d := rec.Decision
	if d.Request.Subject.ID == "" {
		d.Decision = anonymous()
		return nil
	}
	d.Slot, d.Version = abi.SlotRBAC, p.snap.Version(abi.SlotRBAC)
	start := time.Now()
	err := p.snap.Decide(ctx, &d.Request, &d.Decision)
	d.Took += time.Since(start)
	if err != nil {
		d.Decision = failed(abi.SlotRBAC, err)
		return ctx.Err()
	}
	d.Allow = d.Effect == abi.Allow
	if d.Effect == abi.NoRule && held != "" {
		d.Allow, d.Grants = true, []string{held}
	}
	for d.Effect == abi.NoRule && !d.Allow {
		grant, ok := p.Grants.Match(&d.Request, true)
		if !ok {
			break
		}
		// Another request may spend a one-use grant first; then look again.
		if d.Allow = trial; !trial {
			p.Log.Stamp(rec)
			if d.Allow, err = p.Grants.Use(ctx, p.who, grant, rec.ID); err != nil {
				return err
			}
		}
		if d.Allow {
			d.Grants = []string{grant}
		} else if again, ok := p.Grants.Match(&d.Request, true); ok && again == grant {
			break
		}
	}
	return nil
}

// log writes a decision down. No answer leaves the gate unless it succeeds.
func (p *Pass) log(ctx context.Context, rec *audit.Record) error {
	d := rec.Decision
	if !passes(d) {
		rec.Outcome = audit.Failure(string(fault.PermissionDenied), reason(d))
	}
	if err := p.Log.Decided(ctx, rec); err != nil {
		return err
	}
	if d.Slot != "" {
		effect := d.Effect
		if d.Allow {
			effect = abi.Allow
		}
		p.Observe(d.Slot, effect, d.Enforced, d.Took)
	}
	return nil
}

// settle logs a decision and turns an enforced denial into its error.
func (p *Pass) settle(ctx context.Context, rec *audit.Record) error {
	if err := p.log(ctx, rec); err != nil {
		return err
	}
	d := rec.Decision
	if passes(d) {
		return nil
	}
	err := fault.New(fault.PermissionDenied, "%s denied: %s (audit record %s)", d.Request.Action.Name, reason(d), rec.ID)
	err.Code, err.RecordID = d.Code, rec.ID.String()
	if err.Code == "" {
		err.Code = codeNoRule
	}
	return err
}

// passes reports whether the request goes ahead.
func passes(d *audit.Decision) bool { return d.Allow || !d.Enforced }

func reason(d *audit.Decision) string {
	switch {
	case d.Reason != "":
		return d.Reason
	case d.Code != "":
		return d.Code
	case d.Effect == abi.Deny:
		return "the policy denies it"
	}
	return "no rule allows it"
}

func allow(code, reason string) abi.Decision {
	return abi.Decision{Effect: abi.Allow, Code: code, Reason: reason}
}

func deny(code, reason string) abi.Decision {
	return abi.Decision{Effect: abi.Deny, Code: code, Reason: reason}
}

func unasked() abi.Decision { return allow(codeOperator, "the operator passes unasked") }

func anonymous() abi.Decision {
	return deny(codeNoIdentity, "the caller gave no agent id; pass --agent or send x-cortex-agent-id")
}

// failed is the denial for a policy that gave no answer. The fault's own text
// can hold whatever the guest knows, so it goes to the host's log only.
func failed(slot abi.Slot, err error) abi.Decision {
	code := sandbox.CodeTrap
	if f, ok := errors.AsType[*sandbox.Fault](err); ok {
		code = f.Code
	}
	return deny(code, "the "+string(slot)+" policy failed ("+code+"); the host's log tells the operator why")
}
