package grpcapi

import (
	"bytes"
	"context"

	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

type backupService struct {
	cortexv1.UnimplementedBackupServiceServer
	store *storage.Store
	log   *audit.Log
}

// NewBackupService serves cortex.v1.BackupService.
func NewBackupService(store *storage.Store, log *audit.Log) cortexv1.BackupServiceServer {
	return &backupService{store: store, log: log}
}

func (s *backupService) Backup(req *cortexv1.BackupRequest, stream grpc.ServerStreamingServer[cortexv1.BackupResponse]) error {
	ctx := stream.Context()
	if err := s.log.Flush(ctx); err != nil {
		return err
	}
	opts := storage.BackupOptions{ExcludeAudit: req.GetExcludeAudit()}
	if err := s.store.Backup(ctx, backupSender{stream}, opts); err != nil {
		return err
	}
	// The caller has the data, so hanging up now must not spare it the record.
	return s.log.Write(context.WithoutCancel(ctx), audit.BackupRecord(caller.From(ctx), opts))
}

type backupSender struct {
	stream grpc.ServerStreamingServer[cortexv1.BackupResponse]
}

func (b backupSender) Write(p []byte) (int, error) {
	// gRPC may look at a message after Send returns.
	if err := b.stream.Send(&cortexv1.BackupResponse{Data: bytes.Clone(p)}); err != nil {
		return 0, err
	}
	return len(p), nil
}
