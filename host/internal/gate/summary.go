package gate

import (
	"context"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/internal/fault"
)

// Done logs what the Filter decided since it was last called. A list from
// which everything was withheld is logged as a denial but is no error: an
// error would tell the caller that there was something to withhold.
func (f *Filter) Done(ctx context.Context) error {
	p := f.pass
	if f.Open() && !p.who.Privileged() {
		return nil
	}
	if p.confined && p.strict() {
		if failure := p.resolve(ctx).failure; failure != nil {
			return f.refuse(ctx, *failure)
		}
	}
	waived := f.waived
	rec := f.record(ctx)
	d := rec.Decision
	switch {
	case p.who.Privileged():
		d.Decision = unasked()
	case f.probing:
		d.Decision = allow(codeFiltered, "asked only to shape the answer")
	case f.outside:
		d.Decision = deny(codeOutside, "the namespace asked for is outside the caller's")
	case waived > 0:
		d.Decision, d.Enforced = deny(codeFiltered, "some nodes would have been withheld"), false
	case d.Summary.Denied > 0 && d.Summary.Allowed == 0:
		d.Decision = deny(codeNoneAllowed, "the policy withheld every node")
	default:
		d.Decision = allow(codeFiltered, "the caller got the nodes that it may see")
	}
	d.Allow = d.Effect == abi.Allow
	if len(d.Grants) > 0 {
		p.Log.Stamp(rec)
	}
	for _, grant := range d.Grants {
		ok, err := p.Grants.Use(ctx, p.who, grant, rec.ID)
		if err != nil {
			return err
		}
		if !ok {
			return fault.New(fault.Aborted, "a grant ended during the call; try again")
		}
	}
	return p.log(ctx, rec)
}

// refuse fails the whole list, so that a broken policy cannot pass for an
// empty store.
func (f *Filter) refuse(ctx context.Context, failure abi.Decision) error {
	rec := f.record(ctx)
	rec.Decision.Decision, rec.Decision.Grants = failure, nil
	return f.pass.settle(ctx, rec)
}

// record takes the counts so far into a record, and starts them again.
func (f *Filter) record(ctx context.Context) *audit.Record {
	p := f.pass
	req := p.request(f.action, abi.Resource{})
	rec := p.record(f.target, &req)
	d, summary := rec.Decision, f.summary
	d.Summary, d.Grants, d.Took, d.Enforced = &summary, f.grants, f.took, true
	if p.confined {
		p.resolve(ctx).describe(d)
	}
	if p.ruled && (!p.confined || p.scope.failure == nil) {
		d.Slot, d.Version = abi.SlotRBAC, p.snap.Version(abi.SlotRBAC)
	}
	f.summary, f.waived, f.grants, f.took = audit.Summary{}, 0, nil, 0
	return rec
}
