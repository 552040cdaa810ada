package grpcapi

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/grants"
	"github.com/cortex-host/cortex/internal/fault"
)

type requestService struct {
	cortexv1.UnimplementedRequestServiceServer
	grants *grants.Service
}

// NewRequestService serves cortex.v1.RequestService.
func NewRequestService(g *grants.Service) cortexv1.RequestServiceServer {
	return &requestService{grants: g}
}

func (s *requestService) CreateAccessRequest(ctx context.Context, req *cortexv1.CreateAccessRequestRequest) (*cortexv1.AccessRequest, error) {
	r, err := s.grants.File(ctx, termsOf(req.GetTerms()))
	return accessRequestMessage(r), err
}

func (s *requestService) ListAccessRequests(ctx context.Context, req *cortexv1.ListAccessRequestsRequest) (*cortexv1.ListAccessRequestsResponse, error) {
	list, err := s.grants.Requests(ctx, req.GetSubject(), req.GetAll())
	if err != nil {
		return nil, err
	}
	page, next, err := listing(req, list, func(r *grants.Request) string { return r.ID }, accessRequestMessage)
	return &cortexv1.ListAccessRequestsResponse{Requests: page, NextPageToken: next}, err
}

func (s *requestService) ApproveAccessRequest(ctx context.Context, req *cortexv1.ApproveAccessRequestRequest) (*cortexv1.AccessRequest, error) {
	life, err := lifeOf(req.GetExpiresIn())
	if err != nil {
		return nil, err
	}
	if limited := req.GetOnce() || life > 0; limited == req.GetForever() {
		return nil, fault.Invalid("forever", "set either this, or else once or expires_in")
	}
	r, err := s.grants.Approve(ctx, req.GetId(), req.GetOnce(), life)
	return accessRequestMessage(r), err
}

func (s *requestService) DenyAccessRequest(ctx context.Context, req *cortexv1.DenyAccessRequestRequest) (*cortexv1.AccessRequest, error) {
	r, err := s.grants.Deny(ctx, req.GetId())
	return accessRequestMessage(r), err
}

func accessRequestMessage(r *grants.Request) *cortexv1.AccessRequest {
	if r == nil {
		return nil
	}
	return &cortexv1.AccessRequest{
		Id: r.ID, Terms: termsMessage(r.Terms), State: r.State, Reason: r.Reason, AnswerReason: r.AnswerReason, GrantId: r.GrantID,
		CreatedAt: timeOrNil(r.CreatedAt), ExpiresAt: timeOrNil(r.ExpiresAt), EndedAt: timeOrNil(r.EndedAt),
	}
}
