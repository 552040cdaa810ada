// Package graph serves cortex.v1.GraphService. Each call reads what it needs,
// asks the gate with no transaction open, and commits its change together with
// the audit record, provided that the nodes are still as the gate saw them. It
// may import abi, storage and the host's audit and gate packages.
package graph

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Service is safe for concurrent use.
type Service struct {
	cortexv1.UnimplementedGraphServiceServer

	store *storage.Store
	gate  *gate.Gate
	log   *audit.Log
	reads *Reads
	clock func() time.Time
}

// New returns the service.
func New(store *storage.Store, g *gate.Gate, log *audit.Log, reads *Reads, now func() time.Time) *Service {
	return &Service{store: store, gate: g, log: log, reads: reads, clock: now}
}

// now is as exact as a stored time, so that an answer equals a later read.
func (s *Service) now() time.Time { return s.clock().UTC().Truncate(time.Microsecond) }

// errStale means that something changed between a decision and its commit.
var errStale = errors.New("stale decision")

// maxAttempts is generous because each lost race is another writer's success.
const maxAttempts = 200

// attempt runs decide-then-commit until it is not overtaken.
func attempt[T any](ctx context.Context, s *Service, try func(*gate.Pass) (T, error)) (T, error) {
	pass := s.gate.Enter(ctx)
	defer pass.Close()
	for range maxAttempts {
		if result, err := try(pass); !errors.Is(err, errStale) {
			return result, err
		}
	}
	var none T
	return none, fault.New(fault.Aborted, "other writers keep changing the node; try again")
}

// unchanged fails with errStale unless each node still has the version on
// which it was decided.
func unchanged(tx *storage.Tx, decided ...*storage.Header) error {
	for _, h := range decided {
		current, err := tx.Header(h.ID)
		if errors.Is(err, storage.ErrNotFound) || (err == nil && !SameVersion(&current, h)) {
			return errStale
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// SameVersion reports whether two readings of a node show no change between
// them. The number alone would miss a node that was purged and made anew.
func SameVersion(a, b *storage.Header) bool {
	return a.Version == b.Version && a.CreatedAt.Equal(b.CreatedAt) && sameResource(a, b)
}

// change stages one edit of a node with its record, and returns the result.
func (s *Service) change(tx *storage.Tx, decided *storage.Header, rec *audit.Record, edit func(*storage.Node)) (*storage.Node, error) {
	if err := unchanged(tx, decided); err != nil {
		return nil, err
	}
	// Read again, since access statistics change without a new version.
	before, err := tx.Node(decided.ID)
	if err != nil {
		return nil, err
	}
	after := before
	edit(&after)
	after.Version++
	if after.DeletedAt.Equal(before.DeletedAt) {
		after.UpdatedAt = s.now()
	}
	if err := tx.PutNode(&after); err != nil {
		return nil, err
	}
	return &after, s.log.AppendNode(tx, rec, &before, &after)
}

// edit commits a change alone, and answers with as much of the node as the
// caller may read: the right to write is no way to read.
func (s *Service) edit(ctx context.Context, pass *gate.Pass, decided *storage.Header, rec *audit.Record, edit func(*storage.Node)) (*cortexv1.Node, error) {
	var after *storage.Node
	err := s.store.UpdateNodes(ctx, []uuid.UUID{decided.ID}, func(tx *storage.Tx) (err error) {
		after, err = s.change(tx, decided, rec, edit)
		return err
	})
	if err != nil {
		return nil, err
	}
	// The change is made, so a failure to decide must not look like its failure.
	if readable, err := pass.CanRead(ctx, &after.Header); err != nil || !readable {
		return &cortexv1.Node{Id: after.ID.String(), Version: after.Version, State: after.State}, nil //nolint:nilerr // see above
	}
	return s.nodeMessage(after), nil
}

func record(pass *gate.Pass, operation string, target uuid.UUID) *audit.Record {
	return audit.New(pass.Caller(), operation, target.String(), audit.Success())
}
