package grants

import (
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/storage"
)

// Any reports whether there is a grant at all.
func (s *Service) Any() bool { return s.count.Load() > 0 }

// Match returns a grant that covers the request, from memory. A one-use grant
// matches only a single request, not an item of a list, and only when no
// lasting grant does.
func (s *Service) Match(r *abi.Request, single bool) (id string, ok bool) {
	if !s.Any() {
		return "", false
	}
	now := s.now()
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, candidates := range [...][]*Grant{s.bySubject[r.Subject.ID], s.bySubject[""]} {
		for _, g := range candidates {
			if objects.Lapsed(g.ExpiresAt, now) || !g.Terms.cover(r) {
				continue
			}
			if !g.Once {
				return g.ID, true
			}
			if single && id == "" {
				id = g.ID
			}
		}
	}
	return id, id != ""
}

// Use records that a grant allowed the decision with that record id, and
// spends a one-use grant. If ok is false the grant has ended since it
// matched, and allows nothing.
func (s *Service) Use(ctx context.Context, who caller.Caller, id string, decision uuid.UUID) (ok bool, err error) {
	err = s.store.Update(ctx, func(tx *storage.Tx) error {
		ok = false
		now := s.now().UTC()
		g, err := liveGrant(&tx.Reader, id)
		if err != nil || g == nil || objects.Lapsed(g.ExpiresAt, now) {
			return err
		}
		g.Usage = Usage{Times: g.Usage.Times + 1, Last: now}
		if g.Once {
			err = endGrant(tx, g, stateSpent, now)
		} else {
			err = grantUses.Put(tx, id, &g.Usage)
		}
		if err != nil {
			return err
		}
		ok = true
		return s.log.Append(tx, objects.Done(who, "grant.used", id, objects.Details{
			"decision_id": decision.String(), "times_used": g.Usage.Times, "spent": g.Once,
		}))
	})
	return ok && err == nil, err
}

func (s *Service) mirrorGrants(changes []objects.Change[Grant], reset bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reset {
		clear(s.grants)
		clear(s.bySubject)
	}
	for _, c := range changes {
		if c.Err != nil {
			s.logger.Error("a stored grant is damaged, and allows nothing", "error", c.Err)
		}
		if old := s.grants[c.Key]; old != nil {
			subject := old.Terms.Subject
			delete(s.grants, c.Key)
			s.bySubject[subject] = slices.DeleteFunc(s.bySubject[subject], func(g *Grant) bool { return g == old })
			if len(s.bySubject[subject]) == 0 {
				delete(s.bySubject, subject)
			}
		}
		if g := c.Value; g != nil {
			list := s.bySubject[g.Terms.Subject]
			at, _ := slices.BinarySearchFunc(list, g, func(a, b *Grant) int { return strings.Compare(a.ID, b.ID) })
			s.bySubject[g.Terms.Subject] = slices.Insert(list, at, g)
			s.grants[c.Key] = g
		}
	}
	s.count.Store(int64(len(s.grants)))
}
