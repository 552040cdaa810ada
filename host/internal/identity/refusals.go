package identity

import (
	"cmp"
	"context"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
)

// Anyone who can reach the port can be refused, so refusals must not be able
// to fill the disk.
const (
	refusalsPerSecond = 1
	refusalBurst      = 20
)

// refusals bounds the records of one kind of refusal. Each kind has its own
// allowance, so that a busy agent cannot drown out a guessing stranger.
type refusals struct {
	operation  string
	allowance  *rate.Limiter
	total      atomic.Uint64
	suppressed atomic.Uint64 // since the last record
}

func newRefusals(operation string) *refusals {
	return &refusals{operation: operation, allowance: rate.NewLimiter(refusalsPerSecond, refusalBurst)}
}

func (s *Service) logRefusal(ctx context.Context, r *refusals, who caller.Caller, why *fault.Error) {
	r.total.Add(1)
	if !r.allowance.AllowN(s.now(), 1) {
		r.suppressed.Add(1)
		return
	}
	cause := cmp.Or(why.Code, "bad_header")
	s.logger.Warn("refused a caller", "cause", cause, "agent", who.ID, "peer", who.PeerAddress)
	rec := audit.New(who, r.operation, "auth", audit.Failure(string(why.Kind), why.Error())).With("cause", cause)
	// Hanging up must not be a way to stay out of the log.
	if err := s.writeRefusal(context.WithoutCancel(ctx), r, rec); err != nil {
		r.suppressed.Add(1)
		s.logger.Error("could not record a refused caller", "error", err)
	}
}

// flushRefusals accounts for the end of a flood, which no later refusal may
// come to report.
func (s *Service) flushRefusals(ctx context.Context, r *refusals) error {
	if r.suppressed.Load() == 0 {
		return nil
	}
	outcome := audit.Failure("suppressed", "more refusals came than are logged one by one")
	return s.writeRefusal(ctx, r, audit.New(caller.Job("identity"), r.operation, "auth", outcome))
}

func (s *Service) writeRefusal(ctx context.Context, r *refusals, rec *audit.Record) error {
	n := r.suppressed.Swap(0)
	if n > 0 {
		rec.With("suppressed", n)
	}
	err := s.log.Decided(ctx, rec)
	if err != nil {
		r.suppressed.Add(n)
	}
	return err
}
