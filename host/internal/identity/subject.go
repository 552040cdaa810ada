package identity

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/storage"
)

var subjectTable = objects.Table[subject]{Name: "subjects"}

// subject is all that is stored about one subject id.
type subject struct {
	ID       string       `json:"id"`
	Roles    []storedRole `json:"roles,omitempty"`
	Disabled bool         `json:"disabled,omitempty"`

	// Only the mirror fills these, to answer most requests without allocating.
	names       []string
	firstExpiry time.Time
}

type storedRole struct {
	Name       string    `json:"name"`
	AssignedAt time.Time `json:"assigned_at"`
	ExpiresAt  time.Time `json:"expires_at,omitzero"`
	Reason     string    `json:"reason,omitempty"`
}

// Subject returns the roles of the roles file and the stored ones together.
// The slice is shared: never change it.
func (s *Service) Subject(id string) (roles []string, disabled bool) {
	if id == "" {
		return nil, false
	}
	fromFile := s.fileRoles()[id]
	s.mu.RLock()
	sub := s.subjects[id]
	s.mu.RUnlock()
	if sub == nil {
		return fromFile, false
	}
	if len(fromFile) == 0 && sub.firstExpiry.IsZero() {
		return sub.names, sub.Disabled
	}

	now := s.now()
	roles = slices.Clip(fromFile)
	for _, r := range sub.Roles {
		if !objects.Lapsed(r.ExpiresAt, now) && !slices.Contains(fromFile, r.Name) {
			roles = append(roles, r.Name)
		}
	}
	return roles, sub.Disabled
}

func (s *Service) mirrorSubjects(changes []objects.Change[subject], reset bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reset {
		clear(s.subjects)
	}
	for _, c := range changes {
		switch sub := c.Value; {
		case c.Err != nil:
			// It may have been disabled.
			s.logger.Error("a stored subject is damaged, and counts as disabled", "error", c.Err)
			s.subjects[c.Key] = &subject{ID: c.Key, Disabled: true}
		case sub == nil:
			delete(s.subjects, c.Key)
		default:
			for _, r := range sub.Roles {
				sub.names = append(sub.names, r.Name)
				if !r.ExpiresAt.IsZero() && (sub.firstExpiry.IsZero() || r.ExpiresAt.Before(sub.firstExpiry)) {
					sub.firstExpiry = r.ExpiresAt
				}
			}
			s.subjects[c.Key] = sub
		}
	}
}

// changeSubject stores what change makes of a subject, with the record that
// change returns; without a record nothing has changed. Roles that have lapsed
// go first, so that each gets its record whether or not a sweep has come by.
func (s *Service) changeSubject(ctx context.Context, id string, change func(*subject) (*audit.Record, error)) error {
	return s.store.Update(ctx, func(tx *storage.Tx) error {
		sub, err := subjectTable.Get(&tx.Reader, id)
		if err != nil {
			return err
		}
		if sub == nil {
			sub = &subject{ID: id}
		}
		records := sub.dropLapsed(s.now())
		rec, err := change(sub)
		if err != nil {
			return err
		}
		if rec != nil {
			records = append(records, rec)
		}
		if len(records) == 0 {
			return nil
		}
		for _, rec := range records {
			if err := s.log.Append(tx, rec); err != nil {
				return err
			}
		}
		if len(sub.Roles) == 0 && !sub.Disabled {
			subjectTable.Delete(tx, id)
			return nil
		}
		return subjectTable.Put(tx, id, sub)
	})
}

func (sub *subject) dropLapsed(now time.Time) (records []*audit.Record) {
	sub.Roles = slices.DeleteFunc(sub.Roles, func(r storedRole) bool {
		if !objects.Lapsed(r.ExpiresAt, now) {
			return false
		}
		records = append(records, objects.Done(caller.Job("identity"), "role.expired", sub.ID, objects.Details{"role": r.Name, "expires_at": r.ExpiresAt}))
		return true
	})
	return records
}

// Expire records the roles that have lapsed, which stopped counting at that
// moment, and the refusals that went unlogged. Each sweep calls it.
func (s *Service) Expire(ctx context.Context) error {
	now := s.now()
	var due []string
	s.mu.RLock()
	for id, sub := range s.subjects {
		if objects.Lapsed(sub.firstExpiry, now) {
			due = append(due, id)
		}
	}
	s.mu.RUnlock()

	for _, id := range due {
		if err := s.changeSubject(ctx, id, func(*subject) (*audit.Record, error) { return nil, nil }); err != nil {
			return err
		}
	}
	return errors.Join(s.flushRefusals(ctx, s.failures), s.flushRefusals(ctx, s.throttled))
}
