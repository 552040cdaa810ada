package grpcapi

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/security"
	"github.com/cortex-host/cortex/storage"
)

type securityService struct {
	cortexv1.UnimplementedSecurityServiceServer
	store *storage.Store
	log   *audit.Log
}

// NewSecurityService serves cortex.v1.SecurityService.
func NewSecurityService(store *storage.Store, log *audit.Log) cortexv1.SecurityServiceServer {
	return &securityService{store: store, log: log}
}

func (s *securityService) RotateKey(ctx context.Context, _ *cortexv1.RotateKeyRequest) (*cortexv1.KeyStatus, error) {
	status, err := security.RotateKey(ctx, s.store, s.log)
	if err != nil {
		return nil, err
	}
	return keyStatusMessage(status), nil
}

func (s *securityService) GetKeyStatus(ctx context.Context, _ *cortexv1.GetKeyStatusRequest) (*cortexv1.KeyStatus, error) {
	var status storage.KeyStatus
	err := s.store.View(ctx, func(r *storage.Reader) (err error) {
		status, err = r.KeyStatus()
		return err
	})
	if err != nil {
		return nil, err
	}
	return keyStatusMessage(status), nil
}

func keyStatusMessage(k storage.KeyStatus) *cortexv1.KeyStatus {
	return &cortexv1.KeyStatus{
		Key: k.Key, CreatedAt: timeOrNil(k.CreatedAt), Seals: k.Seals,
		OldKeys: uint32(k.OldKeys), Resealing: k.Resealing, Damaged: uint32(k.Damaged),
	}
}
