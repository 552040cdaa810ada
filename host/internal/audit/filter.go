package audit

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage"
)

// Filter selects the records that meet every field that is set. The AuditFilter
// message of the API says what each means. The JSON names are for the record
// of a query.
type Filter struct {
	Streams []string `json:"streams,omitempty"`
	// Since is inclusive, and Until is not.
	Since         time.Time `json:"since,omitzero"`
	Until         time.Time `json:"until,omitzero"`
	Actor         string    `json:"actor,omitempty"`
	Role          string    `json:"role,omitempty"`
	PrincipalType string    `json:"principal_type,omitempty"`
	Relationship  string    `json:"relationship,omitempty"`
	Node          string    `json:"node,omitempty"`
	Target        string    `json:"target,omitempty"`
	Resource      string    `json:"resource,omitempty"`
	Operation     string    `json:"operation,omitempty"`
	Allowed       bool      `json:"allowed,omitempty"`
	Denied        bool      `json:"denied,omitempty"`
	Channel       string    `json:"channel,omitempty"`
	Account       string    `json:"account,omitempty"`
	Policy        string    `json:"policy,omitempty"`
	PolicyMatched bool      `json:"policy_matched,omitempty"`
	PolicyDenied  bool      `json:"policy_denied,omitempty"`
	CorrelationID string    `json:"correlation_id,omitempty"`
	RequestID     string    `json:"request_id,omitempty"`

	// caller keeps to the records of one actor, and idSuffix to ids that end so.
	caller, idSuffix string
}

// minShortID is the fewest characters to which an id can be cut.
const minShortID = 4

// normalize checks the filter, and puts its fixed words and ids in lower case.
func (f *Filter) normalize() (err error) {
	if err := checkStreams(f.Streams); err != nil {
		return err
	}
	if f.Allowed && f.Denied {
		return fault.Invalid("denied", "no record is both allowed and denied: ask for one of them")
	}
	if !f.Since.IsZero() && !f.Until.IsZero() && f.Until.Before(f.Since) {
		return fault.Invalid("until", "%s is before since, %s", f.Until.Format(time.RFC3339), f.Since.Format(time.RFC3339))
	}
	f.Operation = strings.TrimRight(strings.ToLower(f.Operation), ".*")
	if f.Node != "" {
		f.Node, err = normalID("node", f.Node)
	}
	return err
}

func checkStreams(names []string) error {
	for _, name := range names {
		if len(streamsOrAll([]string{name})) == 0 {
			return fault.Invalid("stream", "%q is not one of %s", name, strings.Join(storage.LogStreams(), ", "))
		}
	}
	return nil
}

func normalID(field, text string) (string, error) {
	id := strings.ToLower(strings.TrimSpace(text))
	if whole, err := uuid.Parse(id); err == nil {
		return whole.String(), nil
	}
	if len(id) < minShortID || len(id) > len(uuid.Nil.String()) || strings.Trim(id, "0123456789abcdef-") != "" {
		return "", fault.Invalid(field, "%q is not an id: give a UUID, or at least %d characters of its start or end", text, minShortID)
	}
	return id, nil
}

func isID(text string) bool { return len(text) == 36 && uuid.Validate(text) == nil }

// queries returns the index queries that together find a stream's matches.
// They share no record.
func (f *Filter) queries(stream string) []storage.LogQuery {
	onlyDecisions := f.Allowed || f.Relationship != "" || f.Channel != "" || f.Account != "" || f.Policy != "" || f.PolicyMatched || f.PolicyDenied
	if onlyDecisions && stream != storage.StreamDecisions {
		return nil
	}
	q := storage.LogQuery{Stream: stream, Since: f.Since, Until: f.Until, IDSuffix: f.idSuffix, Actor: f.Actor, Target: f.Target, Denied: f.Denied}
	// A node's decisions have its bare id as their target, and a Check's have TYPE/ID.
	if slash := strings.LastIndexByte(f.Resource, '/'); q.Target == "" && (slash >= 0) != isID(f.Resource[slash+1:]) {
		q.Target = f.Resource
	}
	if isID(f.Node) {
		q.Node = f.Node
	}
	if f.caller != "" {
		q.Actor = f.caller
	} else if f.Actor != "" && stream == storage.StreamDecisions {
		about := q
		about.Actor, about.Principal = "", f.Actor
		return []storage.LogQuery{q, about}
	}
	return []storage.LogQuery{q}
}

// needles returns what the JSON of every match contains. Looking for them is
// much quicker than decoding.
func (f *Filter) needles() (needles [][]byte) {
	collection, _, _ := strings.Cut(f.Resource, "/")
	if f.Operation != "" {
		needles = append(needles, []byte(`"operation":"`+rawjson.Escape(f.Operation)))
	}
	for _, text := range []string{f.Role, f.Relationship, f.Node, collection, f.Channel, f.Account, f.Policy, f.CorrelationID, f.RequestID} {
		if text != "" {
			needles = append(needles, []byte(rawjson.Escape(text)))
		}
	}
	return needles
}

func lacksAny(record []byte, needles [][]byte) bool {
	return slices.ContainsFunc(needles, func(needle []byte) bool { return !bytes.Contains(record, needle) })
}

// matches applies what queries leaves open.
func (f *Filter) matches(r *Record) bool {
	is := func(value, wanted string) bool { return wanted == "" || value == wanted }
	return (is(r.Who.ID, f.Actor) || r.Principal() == f.Actor) &&
		(f.Operation == "" || r.Operation == f.Operation || strings.HasPrefix(r.Operation, f.Operation+".")) &&
		(f.PrincipalType == "" || strings.EqualFold(r.principalType(), f.PrincipalType)) &&
		(f.Node == "" || f.nodeIn(r) != "") && (!f.Allowed || r.Allowed()) &&
		is(r.Who.CorrelationID, f.CorrelationID) && is(r.Who.RequestID, f.RequestID) &&
		is(r.context("channel"), f.Channel) && is(r.context("account"), f.Account) &&
		f.matchesParties(r) && f.matchesPolicy(r.Decision)
}

// nodeIn returns the whole id of the record's node that f.Node names, or "".
func (f *Filter) nodeIn(r *Record) string {
	names := func(id string) bool { return strings.HasPrefix(id, f.Node) || strings.HasSuffix(id, f.Node) }
	if isID(r.Target) && names(r.Target) {
		return r.Target
	}
	for _, id := range r.Related {
		if names(id.String()) {
			return id.String()
		}
	}
	return ""
}

func (f *Filter) matchesParties(r *Record) bool {
	roles, relationship, resource := r.Who.Roles, "", f.Resource == "" || f.Resource == r.Target
	if r.Decision != nil {
		q := &r.Decision.Request
		roles, relationship = q.Subject.Roles, q.Subject.Attrs.Get("relationship").Text()
		resource = resource || f.Resource == q.Resource.Type || f.Resource == q.Resource.Type+"/"+q.Resource.ID
	}
	return resource && (f.Role == "" || slices.Contains(roles, f.Role)) && (f.Relationship == "" || relationship == f.Relationship)
}

func (f *Filter) matchesPolicy(d *Decision) bool {
	if d == nil {
		return f.Policy == "" && !f.PolicyMatched && !f.PolicyDenied
	}
	in := func(names []string) bool { return f.Policy == "" && len(names) > 0 || slices.Contains(names, f.Policy) }
	return (f.Policy == "" || in(d.Evaluated) || in(d.Matched) || in(d.Denied)) &&
		(!f.PolicyMatched || in(d.Matched)) && (!f.PolicyDenied || in(d.Denied))
}
