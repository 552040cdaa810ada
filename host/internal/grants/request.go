package grants

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const (
	requestLife = 24 * time.Hour
	// Any agent can file requests, and each is held in memory.
	maxPendingPerSubject = 20
	maxPending           = 2000
)

// Request is an agent's wish for a grant as it is stored, by id.
type Request struct {
	ID           string    `json:"id"`
	Terms        Terms     `json:"terms"`
	State        string    `json:"state"`
	Reason       string    `json:"reason,omitempty"`
	CreatedAt    time.Time `json:"created_at"`
	ExpiresAt    time.Time `json:"expires_at"`
	EndedAt      time.Time `json:"ended_at,omitzero"`
	AnswerReason string    `json:"answer_reason,omitempty"`
	GrantID      string    `json:"grant_id,omitempty"`
}

// settle shows a request as expired from that moment, not from the next sweep.
func (r *Request) settle(now time.Time) {
	if r.State == statePending && objects.Lapsed(r.ExpiresAt, now) {
		r.State, r.EndedAt = stateExpired, r.ExpiresAt
	}
}

// File stores the caller's request, or returns its pending twin.
func (s *Service) File(ctx context.Context, terms Terms) (*Request, error) {
	who := caller.From(ctx)
	var err error
	if terms.Subject, err = ownSubject(who, terms.Subject); err != nil {
		return nil, err
	}
	if err := vetRequest(&terms); err != nil {
		return nil, err
	}

	s.filing.Lock()
	defer s.filing.Unlock()
	now := s.now().UTC()
	if twin, err := s.admit(terms, now); twin != nil || err != nil {
		return twin, err
	}
	r := &Request{ID: objects.NewID(), Terms: terms, State: statePending, Reason: who.Reason, CreatedAt: now, ExpiresAt: now.Add(requestLife)}
	err = s.store.Update(ctx, func(tx *storage.Tx) error {
		if err := pendingRequests.Put(tx, r.ID, r); err != nil {
			return err
		}
		return s.log.Append(tx, objects.Done(who, "request.created", r.ID, terms.details()))
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// ownSubject confines an agent to itself.
func ownSubject(who caller.Caller, asked string) (string, error) {
	switch {
	case who.Privileged():
		return asked, nil
	case who.ID == "":
		return "", fault.New(fault.PermissionDenied, "requests belong to an agent, and this caller gave no agent id")
	case asked != "" && asked != who.ID:
		return "", fault.New(fault.PermissionDenied, "%q can file and see only its own requests, not those of %q", who.ID, asked)
	}
	return who.ID, nil
}

// vetRequest keeps a request to what it plainly shows, so that approving it
// cannot give away more than the operator read.
func vetRequest(t *Terms) error {
	hasStar := func(v string) bool { return strings.Contains(v, "*") }
	switch {
	case t.Subject == "":
		return fault.Invalid("subject", "name the subject that asks, or call as that agent")
	case t.Relationship != "" || len(t.Tags) > 0:
		return fault.Invalid("terms", "a request is for one subject id, not for a relationship or tags")
	case slices.ContainsFunc(t.Actions, hasStar):
		return fault.Invalid("actions", "a request takes no `*`: name each action")
	case slices.ContainsFunc(t.Resources, hasStar):
		return fault.Invalid("resources", "a request takes no `*`: name each resource, as TYPE or TYPE/ID")
	}
	return t.vet()
}

// admit returns the pending request with these terms, if any, or says why
// there is no room for another.
func (s *Service) admit(terms Terms, now time.Time) (*Request, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var own, all int
	for _, r := range s.pending {
		if objects.Lapsed(r.ExpiresAt, now) {
			continue
		}
		if all++; r.Terms.Subject != terms.Subject {
			continue
		}
		if own++; reflect.DeepEqual(r.Terms, terms) {
			return r, nil
		}
	}
	if own >= maxPendingPerSubject {
		return nil, fault.New(fault.ResourceExhausted, "%q has %d pending requests, which is the limit: wait until the operator answers one", terms.Subject, own)
	}
	if all >= maxPending {
		return nil, fault.New(fault.ResourceExhausted, "%d requests are pending, which is the limit: wait until the operator answers some", all)
	}
	return nil, nil
}

// Requests lists the pending requests, or all. An agent sees only its own.
func (s *Service) Requests(ctx context.Context, subject string, all bool) ([]*Request, error) {
	subject, err := ownSubject(caller.From(ctx), subject)
	if err != nil {
		return nil, err
	}
	tables := []objects.Table[Request]{pendingRequests}
	if all {
		tables = append(tables, endedRequests)
	}
	now := s.now()
	return objects.Select(ctx, s.store, func(r *Request) bool {
		r.settle(now)
		return (subject == "" || r.Terms.Subject == subject) && (all || r.State == statePending)
	}, tables...)
}

func (s *Service) mirrorRequests(changes []objects.Change[Request], reset bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reset {
		clear(s.pending)
	}
	for _, c := range changes {
		if c.Err != nil {
			s.logger.Error("a stored request is damaged", "error", c.Err)
		}
		if delete(s.pending, c.Key); c.Value != nil {
			s.pending[c.Key] = c.Value
		}
	}
}
