package grpcapi

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
)

const maxChecks = 1000

type checkService struct {
	cortexv1.UnimplementedCheckServiceServer
	gate *gate.Gate
}

// NewCheckService returns cortex.v1.CheckService.
func NewCheckService(g *gate.Gate) cortexv1.CheckServiceServer { return &checkService{gate: g} }

func (s *checkService) Check(ctx context.Context, m *cortexv1.CheckRequest) (*cortexv1.CheckResponse, error) {
	var req abi.Request
	if err := readCheck(m, &req); err != nil {
		return nil, err
	}
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	return answerCheck(ctx, pass, &req, m.GetDryRun())
}

// BatchCheck vets every check before it decides any, so that a bad one late in
// the batch does not cost the caller a one-use grant.
func (s *checkService) BatchCheck(ctx context.Context, m *cortexv1.BatchCheckRequest) (*cortexv1.BatchCheckResponse, error) {
	checks := m.GetChecks()
	if len(checks) > maxChecks {
		return nil, fault.Invalid("checks", "has more than %d entries; send them in several calls", maxChecks)
	}
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	requests := make([]abi.Request, len(checks))
	for i, check := range checks {
		err := readCheck(check, &requests[i])
		if err == nil {
			err = pass.Vet(&requests[i])
		}
		if err != nil {
			return nil, fmt.Errorf("checks[%d]: %w", i, err)
		}
	}
	results := make([]*cortexv1.CheckResponse, len(checks))
	for i, check := range checks {
		var err error
		if results[i], err = answerCheck(ctx, pass, &requests[i], check.GetDryRun()); err != nil {
			return nil, err
		}
	}
	return &cortexv1.BatchCheckResponse{Results: results}, nil
}

func readCheck(m *cortexv1.CheckRequest, req *abi.Request) (err error) {
	attrs := func(field string, given *structpb.Struct) abi.Attrs {
		if len(given.GetFields()) == 0 || err != nil {
			return nil
		}
		value, invalid := abi.FromAny(given.AsMap())
		if invalid != nil {
			err = fault.Invalid(field, "%w", invalid)
		}
		return value.Map()
	}
	subject, action, resource := m.GetSubject(), m.GetAction(), m.GetResource()
	*req = abi.Request{
		Subject: abi.Subject{ID: subject.GetId(), Type: subject.GetType(), Attrs: attrs("subject.attributes", subject.GetAttributes())},
		Action:  abi.Action{Name: action.GetName(), Attrs: attrs("action.attributes", action.GetAttributes())},
		Resource: abi.Resource{
			Type: resource.GetType(), ID: resource.GetId(), Owner: resource.GetOwner(), Namespace: resource.GetNamespace(),
			Attrs: attrs("resource.attributes", resource.GetAttributes()),
		},
		Context: attrs("context", m.GetContext()),
	}
	return err
}

func answerCheck(ctx context.Context, pass *gate.Pass, req *abi.Request, trial bool) (*cortexv1.CheckResponse, error) {
	v, err := pass.Check(ctx, req, trial)
	if err != nil {
		return nil, err
	}
	d := &v.Decision
	resp := &cortexv1.CheckResponse{
		Allow: v.Allow, Effect: d.Effect.String(), Code: d.Code, Reason: d.Reason,
		PoliciesEvaluated: d.Evaluated, PoliciesMatched: d.Matched, PoliciesDenied: d.Denied,
		Grants: v.Grants, Enforced: v.Enforced, PolicyVersion: v.Version, RecordId: v.RecordID,
	}
	if len(d.Outputs) > 0 {
		resp.Outputs, err = structpb.NewStruct(d.Outputs.Any())
	}
	return resp, err
}
