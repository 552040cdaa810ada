package grants

import (
	"context"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Approve turns a pending request into a grant, in one transaction. A life of
// 0 has no end.
func (s *Service) Approve(ctx context.Context, id string, once bool, life time.Duration) (*Request, error) {
	return s.answer(ctx, id, stateApproved, func(tx *storage.Tx, r *Request, details objects.Details) error {
		g := &Grant{Terms: r.Terms, Once: once, RequestID: r.ID}
		if err := s.startGrant(tx, caller.From(ctx), g, life); err != nil {
			return err
		}
		r.GrantID = g.ID
		details["grant_id"], details["once"], details["expires_at"] = g.ID, once, g.ExpiresAt
		return nil
	})
}

// Deny ends a pending request.
func (s *Service) Deny(ctx context.Context, id string) (*Request, error) {
	return s.answer(ctx, id, stateDenied, func(*storage.Tx, *Request, objects.Details) error { return nil })
}

func (s *Service) answer(ctx context.Context, id, state string, act func(*storage.Tx, *Request, objects.Details) error) (*Request, error) {
	id, err := objects.Resolve(ctx, s.store, "request", id, pendingRequests, endedRequests)
	if err != nil {
		return nil, err
	}
	who := caller.From(ctx)
	var r *Request
	err = s.store.Update(ctx, func(tx *storage.Tx) (err error) {
		now := s.now().UTC()
		if r, err = anyRequest(&tx.Reader, id); err != nil {
			return err
		}
		if r.settle(now); r.State != statePending {
			return fault.New(fault.FailedPrecondition, "request %s is already %s", id, r.State)
		}
		details := r.Terms.details()
		if err := act(tx, r, details); err != nil {
			return err
		}
		r.AnswerReason = who.Reason
		if err := endRequest(tx, r, state, now); err != nil {
			return err
		}
		return s.log.Append(tx, objects.Done(who, "request."+state, id, details))
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

func anyRequest(reader *storage.Reader, id string) (*Request, error) {
	r, err := pendingRequests.Get(reader, id)
	if r == nil && err == nil {
		r, err = endedRequests.Get(reader, id)
	}
	if r == nil && err == nil {
		err = fault.New(fault.NotFound, "there is no request %s", id)
	}
	return r, err
}

func endRequest(tx *storage.Tx, r *Request, state string, at time.Time) error {
	r.State, r.EndedAt = state, at
	pendingRequests.Delete(tx, r.ID)
	return endedRequests.Put(tx, r.ID, r)
}
