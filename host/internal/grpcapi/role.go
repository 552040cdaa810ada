package grpcapi

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/host/internal/identity"
)

type roleService struct {
	cortexv1.UnimplementedRoleServiceServer
	identity *identity.Service
	gate     *gate.Gate
}

// NewRoleService serves cortex.v1.RoleService.
func NewRoleService(ids *identity.Service, g *gate.Gate) cortexv1.RoleServiceServer {
	return &roleService{identity: ids, gate: g}
}

func (s *roleService) AssignRole(ctx context.Context, req *cortexv1.AssignRoleRequest) (*cortexv1.RoleAssignment, error) {
	life, err := lifeOf(req.GetExpiresIn())
	if err != nil {
		return nil, err
	}
	a, err := s.identity.Assign(ctx, req.GetSubject(), req.GetRole(), life)
	if err != nil {
		return nil, err
	}
	return assignmentMessage(a), nil
}

func (s *roleService) RevokeRole(ctx context.Context, req *cortexv1.RevokeRoleRequest) (*cortexv1.RevokeRoleResponse, error) {
	inFile, err := s.identity.Revoke(ctx, req.GetSubject(), req.GetRole())
	return &cortexv1.RevokeRoleResponse{StillInFile: inFile}, err
}

func (s *roleService) ListRoles(_ context.Context, req *cortexv1.ListRolesRequest) (*cortexv1.ListRolesResponse, error) {
	key := func(a identity.Assignment) string { return a.Subject + "\x00" + a.Role + "\x00" + a.Source }
	page, next, err := listing(req, s.identity.Assignments(req.GetSubject(), req.GetRole()), key, assignmentMessage)
	return &cortexv1.ListRolesResponse{Assignments: page, NextPageToken: next}, err
}

func (s *roleService) SetSubjectDisabled(ctx context.Context, req *cortexv1.SetSubjectDisabledRequest) (*cortexv1.SetSubjectDisabledResponse, error) {
	return &cortexv1.SetSubjectDisabledResponse{}, s.identity.SetDisabled(ctx, req.GetSubject(), req.GetDisabled())
}

func assignmentMessage(a identity.Assignment) *cortexv1.RoleAssignment {
	return &cortexv1.RoleAssignment{
		Subject: a.Subject, Role: a.Role, Source: a.Source, Disabled: a.Disabled, Reason: a.Reason,
		AssignedAt: timeOrNil(a.AssignedAt), ExpiresAt: timeOrNil(a.ExpiresAt),
	}
}
