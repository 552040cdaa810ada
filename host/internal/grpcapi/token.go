package grpcapi

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/identity"
)

type tokenService struct {
	cortexv1.UnimplementedTokenServiceServer
	identity *identity.Service
}

// NewTokenService serves cortex.v1.TokenService.
func NewTokenService(ids *identity.Service) cortexv1.TokenServiceServer {
	return &tokenService{identity: ids}
}

func (s *tokenService) CreateToken(ctx context.Context, req *cortexv1.CreateTokenRequest) (*cortexv1.CreateTokenResponse, error) {
	life, err := lifeOf(req.GetExpiresIn())
	if err != nil {
		return nil, err
	}
	token, secret, err := s.identity.CreateToken(ctx, req.GetAgent(), req.GetDecide(), life)
	if err != nil {
		return nil, err
	}
	return &cortexv1.CreateTokenResponse{Token: tokenMessage(token), Secret: secret}, nil
}

func (s *tokenService) ListTokens(ctx context.Context, req *cortexv1.ListTokensRequest) (*cortexv1.ListTokensResponse, error) {
	tokens, err := s.identity.Tokens(ctx, req.GetAgent(), req.GetAll())
	if err != nil {
		return nil, err
	}
	page, next, err := listing(req, tokens, func(t *identity.Token) string { return t.ID }, tokenMessage)
	return &cortexv1.ListTokensResponse{Tokens: page, NextPageToken: next}, err
}

func (s *tokenService) RevokeToken(ctx context.Context, req *cortexv1.RevokeTokenRequest) (*cortexv1.Token, error) {
	token, err := s.identity.RevokeToken(ctx, req.GetId())
	if err != nil {
		return nil, err
	}
	return tokenMessage(token), nil
}

func tokenMessage(t *identity.Token) *cortexv1.Token {
	return &cortexv1.Token{
		Id: t.ID, Agent: t.Agent, Decide: t.Decide, State: t.State, Reason: t.Reason,
		CreatedAt: timeOrNil(t.CreatedAt), ExpiresAt: timeOrNil(t.ExpiresAt), RevokedAt: timeOrNil(t.RevokedAt),
	}
}
