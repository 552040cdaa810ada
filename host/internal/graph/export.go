package graph

import (
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/storage"
)

const exportBytes = 1 << 20

// Export implements the RPC. It remembers the ids that it has sent, so that no
// edge leads to a node that the file lacks, whatever is written meanwhile.
func (s *Service) Export(_ *cortexv1.ExportRequest, stream grpc.ServerStreamingServer[cortexv1.ExportResponse]) error {
	ctx := stream.Context()
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	if err := s.log.Write(ctx, audit.New(pass.Caller(), "graph.exported", "nodes", audit.Success())); err != nil {
		return err
	}
	filter := pass.Filter(gate.Export, "nodes")

	var items []*cortexv1.Item
	var bytes int
	undecided := true
	flush := func() error {
		// Nodes leave only after the record of their decisions.
		if undecided {
			if err := filter.Done(ctx); err != nil {
				return err
			}
		}
		resp := &cortexv1.ExportResponse{Items: items}
		items, bytes, undecided = nil, 0, false
		if len(resp.GetItems()) == 0 {
			return nil
		}
		return stream.Send(resp)
	}
	add := func(item *cortexv1.Item) error {
		items, bytes = append(items, item), bytes+proto.Size(item)
		if bytes < exportBytes {
			return nil
		}
		return flush()
	}

	queries := []storage.NodeQuery{{}}
	if pass.Caller().Privileged() {
		queries = append(queries, storage.NodeQuery{Deleted: true})
	}
	sent := idSet{}
	for _, q := range queries {
		err := s.scan(ctx, filter, q, func(headers []storage.Header) error {
			return s.open(ctx, filter, headers, func(n *storage.Node) error {
				if sent.has(n.ID) {
					return nil
				}
				sent[n.ID], undecided = struct{}{}, true
				return add(&cortexv1.Item{Item: &cortexv1.Item_Node{Node: s.nodeMessage(n)}})
			})
		})
		if err != nil {
			return err
		}
	}
	err := s.edgesWithin(ctx, sent, func(e *storage.Edge) error {
		return add(&cortexv1.Item{Item: &cortexv1.Item_Edge{Edge: edgeMessage(e)}})
	})
	if err != nil {
		return err
	}
	return flush()
}
