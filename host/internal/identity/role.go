package identity

import (
	"context"
	"slices"
	"time"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/internal/fault"
)

// maxRoles bounds what every decision about a subject carries and logs.
const maxRoles = 256

// Assignment is one role of one subject.
type Assignment struct {
	Subject string
	// Role is empty in the one entry of a disabled subject that has no role.
	Role string
	// Source is "stored" or "file".
	Source                string
	Disabled              bool
	AssignedAt, ExpiresAt time.Time
	Reason                string
}

func (sub *subject) assignment(r storedRole) Assignment {
	return Assignment{
		Subject: sub.ID, Role: r.Name, Source: "stored", Disabled: sub.Disabled,
		AssignedAt: r.AssignedAt, ExpiresAt: r.ExpiresAt, Reason: r.Reason,
	}
}

func (sub *subject) drop(role string) (had bool) {
	before := len(sub.Roles)
	sub.Roles = slices.DeleteFunc(sub.Roles, func(r storedRole) bool { return r.Name == role })
	return len(sub.Roles) < before
}

// Assign stores a role, in place of an earlier assignment of it. A life of 0
// has no end. What the role allows is up to the policy.
func (s *Service) Assign(ctx context.Context, id, role string, life time.Duration) (Assignment, error) {
	var done Assignment
	if err := checkSubject("subject", id); err != nil {
		return done, err
	}
	if err := checkName("role", role); err != nil {
		return done, err
	}
	who, now := caller.From(ctx), s.now().UTC()
	r := storedRole{Name: role, AssignedAt: now, ExpiresAt: objects.Expiry(now, life), Reason: who.Reason}
	err := s.changeSubject(ctx, id, func(sub *subject) (*audit.Record, error) {
		if sub.drop(role); len(sub.Roles) >= maxRoles {
			return nil, fault.New(fault.FailedPrecondition, "%q already has %d stored roles, which is the limit: revoke one, or let one role inherit others", id, maxRoles)
		}
		sub.Roles = append(sub.Roles, r)
		done = sub.assignment(r)
		return objects.Done(who, "role.assigned", id, objects.Details{"role": role, "expires_at": r.ExpiresAt}), nil
	})
	return done, err
}

// Revoke takes back a stored role, and reports whether the subject still has
// it from the roles file.
func (s *Service) Revoke(ctx context.Context, id, role string) (inFile bool, err error) {
	if err := checkSubject("subject", id); err != nil {
		return false, err
	}
	if err := checkName("role", role); err != nil {
		return false, err
	}
	inFile = slices.Contains(s.fileRoles()[id], role)
	return inFile, s.changeSubject(ctx, id, func(sub *subject) (*audit.Record, error) {
		switch {
		case sub.drop(role):
			return objects.Done(caller.From(ctx), "role.revoked", id, objects.Details{"role": role}), nil
		case inFile:
			return nil, fault.New(fault.FailedPrecondition, "%q has the role %q from the roles file: remove it there, or disable the subject", id, role)
		}
		return nil, fault.New(fault.NotFound, "%q does not have the role %q: see `cortex role list`", id, role)
	})
}

// SetDisabled shuts a subject out or lets it back in.
func (s *Service) SetDisabled(ctx context.Context, id string, disabled bool) error {
	if err := checkSubject("subject", id); err != nil {
		return err
	}
	return s.changeSubject(ctx, id, func(sub *subject) (*audit.Record, error) {
		operation := "subject.disabled"
		if !disabled {
			if !sub.Disabled {
				return nil, fault.New(fault.FailedPrecondition, "%q is not disabled: see `cortex role list`", id)
			}
			operation = "subject.enabled"
		}
		sub.Disabled = disabled
		return objects.Done(caller.From(ctx), operation, id, nil), nil
	})
}

// Assignments lists the roles in force, in no order. An empty filter is none.
func (s *Service) Assignments(id, role string) []Assignment {
	var list []Assignment
	add := func(a Assignment) {
		if (id == "" || a.Subject == id) && (role == "" || a.Role == role) {
			list = append(list, a)
		}
	}
	now, file := s.now(), s.fileRoles()

	s.mu.RLock()
	defer s.mu.RUnlock()
	for name, roles := range file {
		sub := s.subjects[name]
		for _, r := range roles {
			add(Assignment{Subject: name, Role: r, Source: "file", Disabled: sub != nil && sub.Disabled})
		}
	}
	for _, sub := range s.subjects {
		hasRole := len(file[sub.ID]) > 0
		for _, r := range sub.Roles {
			if !objects.Lapsed(r.ExpiresAt, now) {
				hasRole = true
				add(sub.assignment(r))
			}
		}
		if sub.Disabled && !hasRole {
			add(sub.assignment(storedRole{}))
		}
	}
	return list
}
