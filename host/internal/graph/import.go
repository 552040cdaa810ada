package graph

import (
	"context"
	"errors"
	"io"

	"github.com/google/uuid"
	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const maxImportItems = 10_000

// tally counts what an import has done.
type tally struct{ nodesCreated, nodesExisting, edgesCreated, edgesExisting uint64 }

// Import implements the RPC.
func (s *Service) Import(stream grpc.BidiStreamingServer[cortexv1.ImportRequest, cortexv1.ImportResponse]) error {
	ctx := stream.Context()
	who := caller.From(ctx)
	key := s.store.KeyedHash([]byte("import ids\x00" + string(who.Kind) + "\x00" + who.ID))
	var total tally
	for {
		req, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if len(req.GetItems()) > maxImportItems {
			return fault.Invalid("items", "has more than %d entries; send them in several requests", maxImportItems)
		}
		var failure error
		total, failure = s.importItems(ctx, req.GetItems(), total)
		err = stream.Send(&cortexv1.ImportResponse{
			Items:        total.nodesCreated + total.nodesExisting + total.edgesCreated + total.edgesExisting,
			NodesCreated: total.nodesCreated, NodesExisting: total.nodesExisting,
			EdgesCreated: total.edgesCreated, EdgesExisting: total.edgesExisting,
			IdKey: key[:],
		})
		if failure != nil {
			return failure
		}
		if err != nil {
			return err
		}
	}
}

// importItems stores the items before the first bad one in one commit, and
// returns that one's error.
func (s *Service) importItems(ctx context.Context, items []*cortexv1.Item, before tally) (tally, error) {
	var bad error
	total, err := attempt(ctx, s, func(pass *gate.Pass) (tally, error) {
		p, err := s.newPlan(ctx, pass, items)
		if err != nil {
			return before, err
		}
		bad = nil
		for i := 0; i < len(items) && bad == nil; i++ {
			bad = p.add(ctx, items[i])
		}
		total := before
		if len(p.steps) == 0 {
			return total, nil
		}
		err = s.store.Update(ctx, func(tx *storage.Tx) error {
			refused, err := p.commit(tx, &total)
			if refused != nil {
				bad = refused
			}
			return err
		})
		return total, err
	})
	if err != nil {
		return before, err
	}
	return total, bad
}

// commit stages the plan's steps up to an edge whose id proves to be taken.
func (p *plan) commit(tx *storage.Tx, total *tally) (refused, err error) {
	var nodes, edgeIDs []uuid.UUID
	var edges []*storage.Edge
	for id := range p.headers {
		nodes = append(nodes, id)
	}
	for _, step := range p.steps {
		if step.edge != nil {
			edgeIDs, edges = append(edgeIDs, step.edge.ID), append(edges, step.edge)
		}
	}
	if err := tx.Prefetch(nodes, edgeIDs); err != nil {
		return nil, err
	}
	if err := tx.PrefetchTriples(edges); err != nil {
		return nil, err
	}
	for _, step := range p.steps {
		switch {
		case step.node != nil:
			if _, err := tx.Header(step.node.ID); err == nil {
				return nil, errStale
			} else if !errors.Is(err, storage.ErrNotFound) {
				return nil, err
			}
			total.nodesCreated++
			err = p.service.insertNode(tx, p.pass, step.node)
		case step.edge != nil:
			if err := unchanged(tx, p.headers[step.edge.From], p.headers[step.edge.To]); err != nil {
				return nil, err
			}
			var created bool
			switch _, created, err = p.service.insertEdge(tx, p.pass, step.edge); {
			case fault.KindOf(err) == fault.AlreadyExists:
				return err, nil
			case created:
				total.edgesCreated++
			default:
				total.edgesExisting++
			}
		default:
			total.nodesExisting++
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, nil
}
