package acl

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/sdk"
)

type match struct {
	Principal  principal   `json:"principal"`
	Conditions []condition `json:"conditions"`
}

type principal struct {
	IsUser       *bool    `json:"is_user"`
	Unknown      *bool    `json:"unknown"`
	System       *bool    `json:"system"`
	Webhook      *source  `json:"webhook"`
	Agent        *source  `json:"agent"`
	PersonID     patterns `json:"person_id"`
	Relationship patterns `json:"relationship"`
	Tags         patterns `json:"tags"`
}

// source picks subjects of one type: true for all, false for every other
// type, or else by id.
type source struct {
	wanted bool
	ids    patterns
}

// UnmarshalJSON takes a boolean or patterns.
func (s *source) UnmarshalJSON(data []byte) error {
	s.wanted = string(data) != "false"
	if !s.wanted || string(data) == "true" {
		return nil
	}
	return s.ids.UnmarshalJSON(data)
}

type condition struct {
	Channel   patterns `json:"channel"`
	Sender    patterns `json:"sender"`
	PeerKind  patterns `json:"peer_kind"`
	PeerID    patterns `json:"peer_id"`
	Account   patterns `json:"account"`
	Guild     patterns `json:"guild"`
	HookID    patterns `json:"hook_id"`
	EventID   patterns `json:"event_id"`
	EventType patterns `json:"event_type"`
	Time      *period  `json:"time"`

	stated []field
}

// field is a key of the request's context, and what a condition wants of it.
type field struct {
	key    string
	wanted patterns
}

func (c *condition) fields() []field {
	return []field{
		{"channel", c.Channel}, {"sender", c.Sender}, {"peer_kind", c.PeerKind}, {"peer_id", c.PeerID},
		{"account", c.Account}, {"guild", c.Guild}, {"hook_id", c.HookID}, {"event_id", c.EventID},
		{"event_type", c.EventType},
	}
}

// prepare refuses empty tags and an empty condition, which would match everybody.
func (m *match) prepare() error {
	if tags := m.Principal.Tags; tags != nil && len(tags) == 0 {
		return errors.New("match.principal.tags is empty; name a tag, or remove the key")
	}
	for i := range m.Conditions {
		c := &m.Conditions[i]
		c.stated = slices.DeleteFunc(c.fields(), func(f field) bool { return f.wanted == nil })
		if len(c.stated) == 0 && c.Time == nil {
			return fmt.Errorf("match.conditions[%d] is empty; state a field, or remove it", i)
		}
	}
	return nil
}

func (m *match) matches(r *sdk.Request) bool {
	if !m.Principal.matches(&r.Subject) {
		return false
	}
	for i := range m.Conditions {
		if m.Conditions[i].matches(r) {
			return true
		}
	}
	return len(m.Conditions) == 0
}

func (p *principal) matches(s *sdk.Subject) bool {
	return hasType(s, "owner", p.IsUser) && hasType(s, "unknown", p.Unknown) && hasType(s, "system", p.System) &&
		p.Webhook.matches(s, "webhook") && p.Agent.matches(s, "agent") &&
		(p.PersonID == nil || p.PersonID.match(s.ID)) &&
		(p.Relationship == nil || p.Relationship.match(text(s.Attrs, "relationship"))) &&
		(p.Tags == nil || hasTags(s, p.Tags))
}

func hasType(s *sdk.Subject, name string, wanted *bool) bool {
	return wanted == nil || *wanted == strings.EqualFold(s.Type, name)
}

func (s *source) matches(subject *sdk.Subject, name string) bool {
	return s == nil || hasType(subject, name, &s.wanted) && (s.ids == nil || s.ids.has(everything) || s.ids.match(subject.ID))
}

// hasTags takes the subject's tags as a list, or as one string with commas.
func hasTags(s *sdk.Subject, wanted patterns) bool {
	var held []string
	tags := s.Attrs.Get("tags")
	for _, tag := range tags.List() {
		held = append(held, tag.Text())
	}
	for _, tag := range strings.Split(tags.Text(), ",") {
		held = append(held, strings.TrimSpace(tag))
	}
	for i := range wanted {
		if !slices.ContainsFunc(held, wanted[i:i+1].match) {
			return false
		}
	}
	return true
}

func (c *condition) matches(r *sdk.Request) bool {
	for _, f := range c.stated {
		if !f.wanted.match(text(r.Context, f.key)) {
			return false
		}
	}
	return c.Time == nil || c.Time.contains(r.Time)
}

// text returns an attribute that is a string or a number, or else "".
func text(attrs abi.Attrs, key string) string {
	v := attrs.Get(key)
	if v.Kind() == abi.KindNumber {
		return strconv.FormatFloat(v.Number(), 'f', -1, 64)
	}
	return v.Text()
}
