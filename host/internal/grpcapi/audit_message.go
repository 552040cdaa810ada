package grpcapi

import (
	"errors"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/internal/fault"
)

func auditFilter(m *cortexv1.AuditFilter) (audit.Filter, error) {
	since, sinceErr := auditTime("since", m.GetSince())
	until, untilErr := auditTime("until", m.GetUntil())
	return audit.Filter{
		Since: since, Until: until, Streams: m.GetStreams(), Operation: m.GetOperation(),
		Actor: m.GetActor(), Role: m.GetRole(), PrincipalType: m.GetPrincipalType(), Relationship: m.GetRelationship(),
		Node: m.GetNode(), Target: m.GetTarget(), Resource: m.GetResource(),
		Allowed: m.GetAllowed(), Denied: m.GetDenied(), Channel: m.GetChannel(), Account: m.GetAccount(),
		Policy: m.GetPolicy(), PolicyMatched: m.GetPolicyMatched(), PolicyDenied: m.GetPolicyDenied(),
		CorrelationID: m.GetCorrelationId(), RequestID: m.GetRequestId(),
	}, errors.Join(sinceErr, untilErr)
}

// auditTime returns the zero time for an unset field only.
func auditTime(field string, t *timestamppb.Timestamp) (time.Time, error) {
	switch {
	case t == nil:
		return time.Time{}, nil
	case !t.IsValid():
		return time.Time{}, fault.Invalid(field, "is not a time from year 1 to 9999")
	case t.AsTime().IsZero():
		return t.AsTime().Add(time.Microsecond), nil
	}
	return t.AsTime(), nil
}

func auditRecords(records []*audit.Record) []*cortexv1.AuditRecord {
	messages := make([]*cortexv1.AuditRecord, len(records))
	for i, r := range records {
		messages[i] = auditRecord(r)
	}
	return messages
}

func auditRecord(r *audit.Record) *cortexv1.AuditRecord {
	m := &cortexv1.AuditRecord{
		Json: auditJSON(r), Id: r.ID.String(), Seq: r.Seq, Stream: r.Stream, Time: timestamppb.New(r.Time),
		Actor:     &cortexv1.AuditActor{Id: r.Who.ID, Kind: string(r.Who.Kind), Roles: r.Who.Roles},
		Operation: r.Operation, Target: r.Target, Denied: r.Denied(),
		Outcome: &cortexv1.AuditOutcome{Status: r.Outcome.Status(), Code: r.Outcome.Code, Reason: r.Outcome.Reason},
	}
	if r.Application {
		m.Source = "application"
	}
	return m
}

// auditJSON changes nothing in a record that the host wrote.
func auditJSON(r *audit.Record) string { return strings.ToValidUTF8(string(r.JSON), "\uFFFD") }
