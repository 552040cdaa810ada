package replay

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/retention"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/storage"
)

// maxShownNodes bounds each list of an eviction report.
const maxShownNodes = 10_000

// Eviction compares what two versions would evict now. It needs no log: a
// sweep's question is the store as it is.
func Eviction(ctx context.Context, sweeper *retention.Sweeper, active, candidate retention.Scorer) (*cortexv1.ReplayPluginResponse, error) {
	was, wasFailure, err := plan(ctx, sweeper, active)
	if err != nil {
		return nil, err
	}
	now, nowFailure, err := plan(ctx, sweeper, candidate)
	if err != nil {
		return nil, err
	}
	e := &cortexv1.EvictionReplay{
		ActiveCount: uint64(len(was)), CandidateCount: uint64(len(now)), ActiveFailure: wasFailure, CandidateFailure: nowFailure,
	}
	report := &cortexv1.ReplayPluginResponse{Eviction: e}
	list := func(ids *[]string, id uuid.UUID) {
		if len(*ids) < maxShownNodes {
			*ids = append(*ids, id.String())
		} else {
			report.Truncated = true
		}
	}
	onlyActive := make(map[uuid.UUID]bool, len(was))
	for i := range was {
		onlyActive[was[i].ID] = true
	}
	for i := range now {
		if id := now[i].ID; onlyActive[id] {
			delete(onlyActive, id)
			e.BothCount++
			list(&e.Both, id)
		} else {
			list(&e.OnlyCandidate, id)
		}
	}
	for i := range was {
		if onlyActive[was[i].ID] {
			list(&e.OnlyActive, was[i].ID)
		}
	}
	report.Changed = len(e.GetOnlyActive())+len(e.GetOnlyCandidate()) > 0 || nowFailure != ""
	return report, nil
}

// plan tells a policy's failure, which is a finding, from any other.
func plan(ctx context.Context, sweeper *retention.Sweeper, scorer retention.Scorer) (nodes []storage.Header, failure string, err error) {
	watched := &watchedScorer{Scorer: scorer}
	nodes, err = sweeper.Plan(ctx, watched)
	if f, ok := errors.AsType[*sandbox.Fault](watched.err); ok && ctx.Err() == nil {
		return nil, f.Error(), nil
	}
	return nodes, "", err
}

type watchedScorer struct {
	retention.Scorer
	err error
}

func (w *watchedScorer) Score(ctx context.Context, request *abi.EvictionRequest, answer *abi.EvictionAnswer) error {
	w.err = w.Scorer.Score(ctx, request, answer)
	return w.err
}
