package graph

import (
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

func (s *Service) nodeMessage(n *storage.Node) *cortexv1.Node {
	lastAccess, accesses := s.reads.including(&n.Header)
	return &cortexv1.Node{
		Id: n.ID.String(), Kind: n.Kind, Title: n.Title, Body: n.Body, Tags: n.Tags, Metadata: n.Metadata,
		Importance: new(n.Importance), Namespace: n.Namespace, Collection: n.Collection, Owner: n.Owner,
		State: n.State, Version: n.Version, CreatedAt: timestamp(n.CreatedAt), UpdatedAt: timestamp(n.UpdatedAt),
		LastAccessedAt: timestamp(lastAccess), AccessCount: accesses, DeletedAt: timestamp(n.DeletedAt),
	}
}

func edgeMessage(e *storage.Edge) *cortexv1.Edge {
	return &cortexv1.Edge{
		Id: e.ID.String(), From: e.From.String(), To: e.To.String(), Relation: e.Relation,
		Weight: new(e.Weight), CreatedAt: timestamp(e.CreatedAt), DecayedAt: timestamp(e.DecayedAt),
	}
}

func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// readTime sets *into if a time is given.
func readTime(field string, given *timestamppb.Timestamp, into *time.Time) error {
	if given == nil {
		return nil
	}
	t := given.AsTime()
	if !given.IsValid() || t.Year() < 1900 || t.Year() > 2200 {
		return fault.Invalid(field, "is out of range; give a time between the years 1900 and 2200")
	}
	*into = t.Truncate(time.Microsecond)
	return nil
}

// orDefault reads an optional number.
func orDefault(given *float64, fallback float64) float64 {
	if given == nil {
		return fallback
	}
	return *given
}
