package grpcapi

import (
	"context"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/logreport"
)

type auditService struct {
	cortexv1.UnimplementedAuditServiceServer
	audit *audit.Service
}

// NewAuditService serves cortex.v1.AuditService. enter passes the gate.
func NewAuditService(log *audit.Log, enter func(context.Context) audit.Pass) cortexv1.AuditServiceServer {
	return &auditService{audit: audit.NewService(log, enter)}
}

func (s *auditService) ListAuditRecords(ctx context.Context, req *cortexv1.ListAuditRecordsRequest) (*cortexv1.ListAuditRecordsResponse, error) {
	filter, err := auditFilter(req.GetFilter())
	if err != nil {
		return nil, err
	}
	records, next, err := s.audit.List(ctx, filter, int(req.GetPageSize()), req.GetPageToken())
	if err != nil {
		return nil, err
	}
	return &cortexv1.ListAuditRecordsResponse{Records: auditRecords(records), NextPageToken: next}, nil
}

func (s *auditService) GetAuditRecord(ctx context.Context, req *cortexv1.GetAuditRecordRequest) (*cortexv1.GetAuditRecordResponse, error) {
	shown, err := s.audit.Show(ctx, req.GetId(), req.GetProof())
	if err != nil {
		return nil, err
	}
	res := &cortexv1.GetAuditRecordResponse{Record: auditRecord(shown.Record), Values: shown.Values}
	for _, c := range shown.Changes {
		change := &cortexv1.AuditChange{Field: c.Field}
		if change.Before, err = auditValue(c.Before); err != nil {
			return nil, err
		}
		if change.After, err = auditValue(c.After); err != nil {
			return nil, err
		}
		res.Changes = append(res.Changes, change)
	}
	if p := shown.Proof; p != nil {
		res.Proof = &cortexv1.AuditProof{Stream: p.Stream, Seq: p.Seq, Record: p.Record, Checkpoint: p.Checkpoint}
		for _, hash := range p.Hashes {
			res.Proof.Hashes = append(res.Proof.Hashes, hash.String())
		}
	}
	return res, nil
}

func auditValue(data []byte) (value *structpb.Value, err error) {
	if data != nil {
		value = new(structpb.Value)
		err = value.UnmarshalJSON(data)
	}
	return value, err
}

func (s *auditService) TailAuditRecords(req *cortexv1.TailAuditRecordsRequest, stream grpc.ServerStreamingServer[cortexv1.TailAuditRecordsResponse]) error {
	filter, err := auditFilter(req.GetFilter())
	if err != nil {
		return err
	}
	return s.audit.Tail(stream.Context(), filter, int(req.GetLast()), req.GetResumeToken(), func(records []*audit.Record, token string) error {
		return stream.Send(&cortexv1.TailAuditRecordsResponse{Records: auditRecords(records), ResumeToken: token})
	})
}

func (s *auditService) ExportAuditRecords(req *cortexv1.ExportAuditRecordsRequest, stream grpc.ServerStreamingServer[cortexv1.ExportAuditRecordsResponse]) error {
	filter, err := auditFilter(req.GetFilter())
	if err != nil {
		return err
	}
	return s.audit.Export(stream.Context(), filter, func(records []*audit.Record) error {
		batch := &cortexv1.ExportAuditRecordsResponse{Records: make([]string, len(records))}
		for i, r := range records {
			batch.Records[i] = auditJSON(r)
		}
		return stream.Send(batch)
	})
}

func (s *auditService) CreateAuditRecord(ctx context.Context, req *cortexv1.CreateAuditRecordRequest) (*cortexv1.AuditRecord, error) {
	outcome := audit.Outcome{Code: req.GetOutcome().GetCode(), Reason: req.GetOutcome().GetReason()}
	switch status := req.GetOutcome().GetStatus(); strings.ToLower(status) {
	case "", "success":
	case "failure":
		outcome.Failed = true
	default:
		return nil, fault.Invalid("outcome.status", "%q is neither success nor failure", status)
	}
	rec, err := s.audit.Add(ctx, req.GetOperation(), req.GetTarget(), outcome, req.GetDetails().AsMap())
	if err != nil {
		return nil, err
	}
	return auditRecord(rec), nil
}

func (s *auditService) CreateAuditCheckpoint(ctx context.Context, _ *cortexv1.CreateAuditCheckpointRequest) (*cortexv1.AuditCheckpoint, error) {
	c, err := s.audit.Checkpoint(ctx)
	if err != nil {
		return nil, err
	}
	res := &cortexv1.AuditCheckpoint{Checkpoint: c.Note, Key: c.Key, Time: timeOrNil(c.Time), Sizes: map[string]uint64{}}
	for stream, tree := range c.Trees {
		res.Sizes[stream] = uint64(tree.N)
	}
	return res, nil
}

func (s *auditService) VerifyAuditLog(ctx context.Context, req *cortexv1.VerifyAuditLogRequest) (*cortexv1.VerifyAuditLogResponse, error) {
	reports, err := s.audit.Verify(ctx, req.GetCheckpoints())
	if err != nil {
		return nil, err
	}
	return logreport.Message(reports), nil
}

func (s *auditService) PruneAuditLog(ctx context.Context, req *cortexv1.PruneAuditLogRequest) (*cortexv1.PruneAuditLogResponse, error) {
	before, err := auditTime("before", req.GetBefore())
	if err != nil {
		return nil, err
	}
	pruned, err := s.audit.Prune(ctx, req.GetStreams(), before, req.GetDryRun())
	if err != nil {
		return nil, err
	}
	res := new(cortexv1.PruneAuditLogResponse)
	for _, p := range pruned {
		res.Streams = append(res.Streams, &cortexv1.AuditStreamPruned{
			Stream: p.Stream, Removed: p.Removed, Before: timeOrNil(p.Before), WaitingForSink: p.WaitingForSink,
		})
	}
	return res, nil
}
