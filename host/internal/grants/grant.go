package grants

import (
	"context"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Grant is an exception as it is stored, by id.
type Grant struct {
	ID        string    `json:"id"`
	Terms     Terms     `json:"terms"`
	Once      bool      `json:"once,omitempty"`
	State     string    `json:"state"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	EndedAt   time.Time `json:"ended_at,omitzero"`
	Reason    string    `json:"reason,omitempty"`
	RequestID string    `json:"request_id,omitempty"`
	// Usage is stored here only once the grant has ended.
	Usage Usage `json:"usage,omitzero"`
}

// Usage says how often a grant has allowed something, and when last.
type Usage struct {
	Times uint64    `json:"times"`
	Last  time.Time `json:"last"`
}

// settle shows a grant as expired from that moment, not from the next sweep.
func (g *Grant) settle(now time.Time) {
	if g.State == stateActive && objects.Lapsed(g.ExpiresAt, now) {
		g.State, g.EndedAt = stateExpired, g.ExpiresAt
	}
}

// Create stores a grant. A life of 0 has no end.
func (s *Service) Create(ctx context.Context, terms Terms, once bool, life time.Duration) (*Grant, error) {
	if err := terms.vet(); err != nil {
		return nil, err
	}
	g := &Grant{Terms: terms, Once: once}
	if err := s.store.Update(ctx, func(tx *storage.Tx) error { return s.startGrant(tx, caller.From(ctx), g, life) }); err != nil {
		return nil, err
	}
	return g, nil
}

func (s *Service) startGrant(tx *storage.Tx, who caller.Caller, g *Grant, life time.Duration) error {
	g.ID, g.State, g.CreatedAt, g.Reason = objects.NewID(), stateActive, s.now().UTC(), who.Reason
	g.ExpiresAt = objects.Expiry(g.CreatedAt, life)
	if err := liveGrants.Put(tx, g.ID, g); err != nil {
		return err
	}
	details := g.Terms.details()
	details["once"], details["expires_at"], details["access_request_id"] = g.Once, g.ExpiresAt, g.RequestID
	return s.log.Append(tx, objects.Done(who, "grant.created", g.ID, details))
}

// Get takes an id, or a unique start or end of one.
func (s *Service) Get(ctx context.Context, id string) (*Grant, error) {
	id, err := objects.Resolve(ctx, s.store, "grant", id, liveGrants, endedGrants)
	if err != nil {
		return nil, err
	}
	var g *Grant
	err = s.store.View(ctx, func(r *storage.Reader) (err error) {
		g, err = s.anyGrant(r, id)
		return err
	})
	return g, err
}

// List returns the grants in force, or all, to one subject id or to anyone.
func (s *Service) List(ctx context.Context, subject string, all bool) ([]*Grant, error) {
	tables := []objects.Table[Grant]{liveGrants}
	if all {
		tables = append(tables, endedGrants)
	}
	now := s.now()
	list, err := objects.Select(ctx, s.store, func(g *Grant) bool {
		g.settle(now)
		return (subject == "" || g.Terms.Subject == subject) && (all || g.State == stateActive)
	}, tables...)
	if err != nil {
		return nil, err
	}
	byID := make(map[string]*Grant, len(list))
	for _, g := range list {
		byID[g.ID] = g
	}
	return list, s.store.View(ctx, func(r *storage.Reader) error {
		return grantUses.Each(r, func(id string, u *Usage) {
			if g := byID[id]; g != nil {
				g.Usage = *u
			}
		})
	})
}

// Revoke takes an id, or a unique start or end of one.
func (s *Service) Revoke(ctx context.Context, id string) (*Grant, error) {
	id, err := objects.Resolve(ctx, s.store, "grant", id, liveGrants, endedGrants)
	if err != nil {
		return nil, err
	}
	var g *Grant
	err = s.store.Update(ctx, func(tx *storage.Tx) (err error) {
		if g, err = s.anyGrant(&tx.Reader, id); err != nil {
			return err
		}
		if g.State != stateActive {
			return fault.New(fault.FailedPrecondition, "grant %s is already %s", id, g.State)
		}
		if err := endGrant(tx, g, stateRevoked, s.now().UTC()); err != nil {
			return err
		}
		return s.log.Append(tx, objects.Done(caller.From(ctx), "grant.revoked", id, g.endDetails()))
	})
	if err != nil {
		return nil, err
	}
	return g, nil
}

func (g *Grant) endDetails() objects.Details {
	details := g.Terms.details()
	details["times_used"], details["expires_at"] = g.Usage.Times, g.ExpiresAt
	return details
}

// liveGrant returns nil if the grant has been moved to the ended ones.
func liveGrant(r *storage.Reader, id string) (*Grant, error) {
	g, err := liveGrants.Get(r, id)
	if g == nil {
		return nil, err
	}
	usage, err := grantUses.Get(r, id)
	if usage != nil {
		g.Usage = *usage
	}
	return g, err
}

func (s *Service) anyGrant(r *storage.Reader, id string) (*Grant, error) {
	g, err := liveGrant(r, id)
	if g == nil && err == nil {
		g, err = endedGrants.Get(r, id)
	}
	if err != nil {
		return nil, err
	}
	if g == nil {
		return nil, fault.New(fault.NotFound, "there is no grant %s", id)
	}
	g.settle(s.now())
	return g, nil
}

func endGrant(tx *storage.Tx, g *Grant, state string, at time.Time) error {
	g.State, g.EndedAt = state, at
	liveGrants.Delete(tx, g.ID)
	grantUses.Delete(tx, g.ID)
	return endedGrants.Put(tx, g.ID, g)
}
