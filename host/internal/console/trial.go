package console

import (
	"context"
	"errors"
	"net/url"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/notation"
)

type trial struct {
	Decision *decision
	RecordID string
}

// try asks as a dry run, which spends no grant.
func (c *console) try(ctx context.Context, form url.Values) (*trial, error) {
	text := func(name string) string { return strings.TrimSpace(form.Get(name)) }
	kind, id, _ := strings.Cut(text("resource"), "/")
	req := &cortexv1.CheckRequest{
		Subject:  &cortexv1.Subject{Id: text("subject"), Type: text("subject-type")},
		Action:   &cortexv1.Action{Name: text("action")},
		Resource: &cortexv1.Resource{Type: kind, Id: id, Owner: text("owner")},
		DryRun:   true,
	}
	var errs [3]error
	req.Subject.Attributes, errs[0] = pairs("subject attributes", text("subject-attr"))
	req.Resource.Attributes, errs[1] = pairs("resource attributes", text("attr"))
	req.Context, errs[2] = pairs("context", text("context"))
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	a, err := c.checks.Check(ctx, req)
	if err != nil {
		return nil, err
	}
	return &trial{RecordID: a.GetRecordId(), Decision: &decision{
		Slot: "rbac", Version: a.GetPolicyVersion(), Allow: a.GetEffect() == "allow" || len(a.GetGrants()) > 0, Enforced: a.GetEnforced(),
		Effect: a.GetEffect(), Code: a.GetCode(), Reason: a.GetReason(), Outputs: a.GetOutputs().AsMap(), Grants: a.GetGrants(),
		Evaluated: a.GetPoliciesEvaluated(), Matched: a.GetPoliciesMatched(), Denied: a.GetPoliciesDenied(),
	}}, nil
}

// pairs reads one attribute a line, each as `cortex check` does.
func pairs(what, lines string) (attrs *structpb.Struct, err error) {
	for line := range strings.Lines(lines) {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		if err := notation.AddAttr(&attrs, line); err != nil {
			return nil, invalid("%s: %q: %v", what, line, err)
		}
	}
	return attrs, nil
}
