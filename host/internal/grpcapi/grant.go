package grpcapi

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/grants"
)

type grantService struct {
	cortexv1.UnimplementedGrantServiceServer
	grants *grants.Service
}

// NewGrantService serves cortex.v1.GrantService.
func NewGrantService(g *grants.Service) cortexv1.GrantServiceServer {
	return &grantService{grants: g}
}

func (s *grantService) CreateGrant(ctx context.Context, req *cortexv1.CreateGrantRequest) (*cortexv1.Grant, error) {
	life, err := lifeOf(req.GetExpiresIn())
	if err != nil {
		return nil, err
	}
	g, err := s.grants.Create(ctx, termsOf(req.GetTerms()), req.GetOnce(), life)
	return grantMessage(g), err
}

func (s *grantService) GetGrant(ctx context.Context, req *cortexv1.GetGrantRequest) (*cortexv1.Grant, error) {
	g, err := s.grants.Get(ctx, req.GetId())
	return grantMessage(g), err
}

func (s *grantService) ListGrants(ctx context.Context, req *cortexv1.ListGrantsRequest) (*cortexv1.ListGrantsResponse, error) {
	list, err := s.grants.List(ctx, req.GetSubject(), req.GetAll())
	if err != nil {
		return nil, err
	}
	page, next, err := listing(req, list, func(g *grants.Grant) string { return g.ID }, grantMessage)
	return &cortexv1.ListGrantsResponse{Grants: page, NextPageToken: next}, err
}

func (s *grantService) RevokeGrant(ctx context.Context, req *cortexv1.RevokeGrantRequest) (*cortexv1.Grant, error) {
	g, err := s.grants.Revoke(ctx, req.GetId())
	return grantMessage(g), err
}

func grantMessage(g *grants.Grant) *cortexv1.Grant {
	if g == nil {
		return nil
	}
	return &cortexv1.Grant{
		Id: g.ID, Terms: termsMessage(g.Terms), Once: g.Once, State: g.State, Reason: g.Reason, RequestId: g.RequestID,
		CreatedAt: timeOrNil(g.CreatedAt), ExpiresAt: timeOrNil(g.ExpiresAt), EndedAt: timeOrNil(g.EndedAt),
		TimesUsed: g.Usage.Times, LastUsedAt: timeOrNil(g.Usage.Last),
	}
}

func termsOf(t *cortexv1.GrantTerms) grants.Terms {
	return grants.Terms{
		Subject: t.GetSubject(), Relationship: t.GetRelationship(), Tags: t.GetTags(),
		Actions: t.GetActions(), Resources: t.GetResources(), Channel: t.GetChannel(), Session: t.GetSession(),
	}
}

func termsMessage(t grants.Terms) *cortexv1.GrantTerms {
	return &cortexv1.GrantTerms{
		Subject: t.Subject, Relationship: t.Relationship, Tags: t.Tags,
		Actions: t.Actions, Resources: t.Resources, Channel: t.Channel, Session: t.Session,
	}
}
