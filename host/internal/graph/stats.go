package graph

import (
	"context"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/storage"
)

// GetStats implements the RPC. It counts node by node, since only the gate can
// say which of them count for this caller.
func (s *Service) GetStats(ctx context.Context, _ *cortexv1.GetStatsRequest) (*cortexv1.GetStatsResponse, error) {
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	filter := pass.Filter(gate.Read, "stats")
	stats := &cortexv1.GetStatsResponse{
		ByKind: map[string]uint64{}, ByNamespace: map[string]uint64{}, ByCollection: map[string]uint64{},
	}
	live := idSet{}
	err := s.scan(ctx, filter, storage.NodeQuery{}, func(headers []storage.Header) error {
		for i := range headers {
			h := &headers[i]
			live[h.ID] = struct{}{}
			stats.Nodes++
			stats.ByKind[h.Kind]++
			stats.ByNamespace[h.Namespace]++
			stats.ByCollection[h.Collection]++
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = s.scan(ctx, filter, storage.NodeQuery{Deleted: true}, func(headers []storage.Header) error {
		stats.DeletedNodes += uint64(len(headers))
		return nil
	})
	if err != nil {
		return nil, err
	}
	err = s.edgesWithin(ctx, live, func(*storage.Edge) error {
		stats.Edges++
		return nil
	})
	if err != nil {
		return nil, err
	}
	return stats, filter.Done(ctx)
}
