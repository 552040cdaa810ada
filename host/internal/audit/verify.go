package audit

import (
	"context"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Checkpoint signs the log, with every answered decision in it.
func (s *Service) Checkpoint(ctx context.Context) (checkpoint *storage.Checkpoint, err error) {
	v, err := s.admitToAll(ctx, "read", "take a checkpoint")
	if err != nil {
		return nil, err
	}
	if _, err := s.log.settled(ctx); err != nil {
		return nil, err
	}
	err = s.log.store.Update(ctx, func(tx *storage.Tx) (err error) {
		if checkpoint, err = tx.Checkpoint(); err != nil {
			return err
		}
		sizes := map[string]int64{}
		for stream, tree := range checkpoint.Trees {
			sizes[stream] = tree.N
		}
		return s.log.Append(tx, New(v.who, opCheckpoint, logTarget, Success()).With("sizes", sizes))
	})
	return checkpoint, err
}

// Verify checks the whole log, and that it extends the kept checkpoints.
func (s *Service) Verify(ctx context.Context, checkpoints []string) ([]storage.LogReport, error) {
	const most = 1000
	v, err := s.admitToAll(ctx, "read", "verify the log")
	if err != nil {
		return nil, err
	}
	if len(checkpoints) > most {
		return nil, fault.Invalid("checkpoints", "are %d, and the limit is %d", len(checkpoints), most)
	}
	kept := make([]*storage.Checkpoint, len(checkpoints))
	for i, text := range checkpoints {
		if kept[i], err = storage.ParseCheckpoint(text); err != nil {
			return nil, err
		}
	}
	// A head that cannot be read is for the reports to tell of.
	_, _ = s.log.settled(ctx)
	reports, err := s.log.store.VerifyLog(ctx, kept)
	if err != nil {
		return nil, err
	}
	rec := New(v.who, opVerified, logTarget, Success()).With("checkpoints", len(kept))
	for _, report := range reports {
		if report.Problem != nil && !rec.Outcome.Failed {
			rec.Outcome = Failure("log_damaged", "stream "+report.Stream+": "+report.Problem.Error())
			s.log.logger.Error("the audit log does not verify", "problem", rec.Outcome.Reason)
		}
	}
	return reports, s.log.writeRead(ctx, rec)
}
