package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

// auditJSON is a record as the log holds it, which is how JSON output shows it.
type auditJSON string

func (r auditJSON) MarshalJSON() ([]byte, error) { return []byte(r), nil }

// auditRecord is the parts of a record that tables and CSV show.
type auditRecord struct {
	ID, Stream, Principal, Operation, Target, Source, Reason string

	Seq   uint64
	Time  time.Time
	Actor struct {
		ID, Kind string
		Roles    []string
	}
	Related, Namespaces []string
	Denied              bool
	Outcome             struct{ Status, Code, Reason string }
	CorrelationID       string `json:"correlation_id"`
	RequestID           string `json:"request_id"`
	PeerAddress         string `json:"peer_address"`
	BeforeHash          string `json:"before_hash"`
	AfterHash           string `json:"after_hash"`
	Details             json.RawMessage
	Decision            *auditDecision
}

type auditDecision struct {
	Slot, Version, Effect, Code, Reason string

	Allow, Enforced, Redacted    bool
	Evaluated                    []string `json:"policies_evaluated"`
	Matched                      []string `json:"policies_matched"`
	Denied                       []string `json:"policies_denied"`
	Grants                       []string
	Outputs, Namespaces, Summary json.RawMessage
	Duration                     time.Duration `json:"duration_ns"`
	Request                      struct {
		Subject, Action, Resource auditParty
		Context                   json.RawMessage
	}
}

type auditParty struct {
	ID, Type, Name, Owner, Namespace string

	Roles      []string
	Attributes json.RawMessage
}

func (r auditJSON) parse() (record auditRecord) {
	// The host has refused what does not parse, and a field of another type
	// leaves only its own cell empty.
	_ = json.Unmarshal([]byte(r), &record)
	return record
}

var auditHeader = []string{"TIME", "ID", "ACTOR", "OPERATION", "TARGET", "OUTCOME", "NOTE"}

func auditRow(record auditJSON) []string {
	r := record.parse()
	target := r.Target
	if len(target) == len(uuid.Nil.String()) && uuid.Validate(target) == nil {
		target = shortID(target)
	}
	operation := r.Operation
	if r.Source != "" {
		operation += " (app)"
	}
	return []string{
		r.Time.Local().Format(time.DateTime), shortID(r.ID), render.Clip(r.actor(), 24),
		render.Clip(operation, 40), render.Clip(target, 36), r.verdict(), render.Clip(r.note(), 80),
	}
}

// actor marks everyone but agents in a way that an agent's name cannot imitate.
func (r *auditRecord) actor() string {
	switch id := r.Actor.ID; {
	case r.Actor.Kind == "operator":
		return "<operator>"
	case r.Actor.Kind != "agent":
		return "<" + id + ">"
	case strings.HasPrefix(strings.TrimSpace(id), "<"):
		return fmt.Sprintf("%q", id)
	default:
		return id
	}
}

func (r *auditRecord) verdict() string {
	switch d := r.Decision; {
	case d != nil && d.Allow:
		return "allowed"
	case d != nil && !d.Enforced:
		return "denied, not enforced"
	case r.Denied:
		return "denied"
	default:
		return r.Outcome.Status
	}
}

func (r *auditRecord) note() string {
	d := r.Decision
	if d == nil {
		return cmp.Or(r.Outcome.Reason, r.Reason)
	}
	note := strings.TrimSpace(r.Principal + " " + d.Request.Action.Name)
	if !d.Allow {
		note += ": " + cmp.Or(d.Reason, d.Code, d.Effect)
	} else if len(d.Grants) > 0 {
		note += ", by grant " + shortID(d.Grants[0])
	}
	return note
}
