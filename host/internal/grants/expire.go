package grants

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/storage"
)

const (
	// The lists show what has ended for this long; its history in the audit log
	// has a retention of its own. Requests go sooner, as any agent can file them.
	keepGrants   = 365 * 24 * time.Hour
	keepRequests = 30 * 24 * time.Hour

	pruneEvery = 24 * time.Hour
	perCommit  = 256
)

var sweeper = caller.Job("grants")

// Expire records the grants and requests that have lapsed, which stopped
// counting at that moment. Each sweep calls it.
func (s *Service) Expire(ctx context.Context) error {
	now := s.now()
	var grants, requests []string
	s.mu.Lock()
	for id, g := range s.grants {
		if objects.Lapsed(g.ExpiresAt, now) {
			grants = append(grants, id)
		}
	}
	for id, r := range s.pending {
		if objects.Lapsed(r.ExpiresAt, now) {
			requests = append(requests, id)
		}
	}
	prune := !now.Before(s.nextPrune)
	if prune {
		s.nextPrune = now.Add(pruneEvery)
	}
	s.mu.Unlock()

	err := errors.Join(s.inChunks(ctx, grants, s.expireGrant), s.inChunks(ctx, requests, s.expireRequest))
	if err != nil || !prune {
		return err
	}
	return errors.Join(
		forget(ctx, s, endedGrants, "grant.pruned", func(g *Grant) bool { return now.Sub(g.EndedAt) > keepGrants }),
		forget(ctx, s, endedRequests, "request.pruned", func(r *Request) bool { return now.Sub(r.EndedAt) > keepRequests }),
	)
}

func (s *Service) inChunks(ctx context.Context, ids []string, each func(*storage.Tx, string) error) error {
	slices.Sort(ids)
	for chunk := range slices.Chunk(ids, perCommit) {
		err := s.store.Update(ctx, func(tx *storage.Tx) error {
			for _, id := range chunk {
				if err := each(tx, id); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) expireGrant(tx *storage.Tx, id string) error {
	g, err := liveGrant(&tx.Reader, id)
	if err != nil || g == nil {
		return err
	}
	if err := endGrant(tx, g, stateExpired, g.ExpiresAt); err != nil {
		return err
	}
	return s.log.Append(tx, objects.Done(sweeper, "grant.expired", id, g.endDetails()))
}

func (s *Service) expireRequest(tx *storage.Tx, id string) error {
	r, err := pendingRequests.Get(&tx.Reader, id)
	if r == nil {
		return err
	}
	if err := endRequest(tx, r, stateExpired, r.ExpiresAt); err != nil {
		return err
	}
	return s.log.Append(tx, objects.Done(sweeper, "request.expired", id, r.Terms.details()))
}

func forget[T any](ctx context.Context, s *Service, table objects.Table[T], operation string, old func(*T) bool) error {
	var ids []string
	err := s.store.View(ctx, func(r *storage.Reader) error {
		return table.Each(r, func(id string, v *T) {
			if old(v) {
				ids = append(ids, id)
			}
		})
	})
	if err != nil {
		return err
	}
	return s.inChunks(ctx, ids, func(tx *storage.Tx, id string) error {
		table.Delete(tx, id)
		return s.log.Append(tx, objects.Done(sweeper, operation, id, nil))
	})
}
