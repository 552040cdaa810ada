// Package audit writes, reads and checks the audit log. It gives records
// their shape and meaning; storage keeps them in order and proves that they
// have not changed. It imports storage, abi and the host's config, and reaches
// the gate only through the Pass interface.
package audit

import (
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// SchemaVersion is the version of docs/audit-record.schema.json.
const SchemaVersion = 1

// The operations that this package writes or looks for.
const (
	OpDecision   = "access.decided"
	opRead       = "audit.read"
	opExported   = "audit.exported"
	opCheckpoint = "audit.checkpointed"
	opVerified   = "audit.verified"
	opPruned     = storage.LogPruneOperation
	opGap        = "audit.gap"
	opUpgraded   = "schema.upgraded"
	opGranted    = "grant.created"
)

// Record is one entry of the log. Make one with New.
type Record struct {
	// ID, Stream and Time are set when the record is handed to the Log.
	ID     uuid.UUID
	Stream string
	Time   time.Time
	// Seq and JSON, the bytes that the log hashes, are set on reading only.
	Seq  uint64
	JSON []byte

	// Who gives the actor and the labels of its request.
	Who       caller.Caller
	Operation string
	Target    string
	Outcome   Outcome
	// Application marks a record that an application added. The host vouches
	// for its actor and time, and for nothing else.
	Application bool

	// Related are the nodes that the operation touched beside its target.
	Related []uuid.UUID
	// Namespaces are those that a changed node was in, before and after.
	Namespaces            []string
	BeforeHash, AfterHash string
	// Details takes whatever encoding/json does. Secrets in it are redacted.
	Details  map[string]any
	Decision *Decision
}

// Outcome says how an operation ended.
type Outcome struct {
	Failed bool
	// Code is a stable name for the cause; Reason says it to people.
	Code, Reason string
}

// Decision is a question to a policy and what came of it.
type Decision struct {
	Slot    abi.Slot
	Version string
	Request abi.Request
	// Decision is the policy's own answer, which a replay must get again.
	abi.Decision
	// Allow is the verdict once grants are applied. A denial that was let
	// through has Allow and Enforced both false.
	Allow    bool
	Grants   []string
	Enforced bool
	Took     time.Duration
	// Namespaces is set if the namespace slot was asked.
	Namespaces *Namespaces
	// Summary is set for a list, which is one record however many nodes it has.
	Summary *Summary
	// Redacted is set on reading if the record does not hold the request
	// exactly as the policy saw it.
	Redacted bool
}

// Namespaces is an answer of the namespace slot.
type Namespaces struct {
	Version string
	abi.NamespaceAnswer
}

// Summary counts the decisions behind a list.
type Summary struct{ Considered, Allowed, Denied int }

// New returns a record with every required field.
func New(who caller.Caller, operation, target string, outcome Outcome) *Record {
	return &Record{Who: who, Operation: operation, Target: target, Outcome: outcome}
}

// Success is the outcome of an operation that was carried out.
func Success() Outcome { return Outcome{} }

// Failure is the outcome of an operation that was refused or went wrong.
func Failure(code, reason string) Outcome { return Outcome{Failed: true, Code: code, Reason: reason} }

// Status returns "success" or "failure".
func (o Outcome) Status() string {
	if o.Failed {
		return "failure"
	}
	return "success"
}

// With adds a detail, and returns r.
func (r *Record) With(key string, value any) *Record {
	if r.Details == nil {
		r.Details = map[string]any{}
	}
	r.Details[key] = value
	return r
}

// About adds related nodes, such as the ends of an edge, and returns r. A query
// for one of them finds the record, and an agent that cannot see one does not.
func (r *Record) About(nodes ...uuid.UUID) *Record {
	r.Related = append(r.Related, nodes...)
	return r
}

// Denied reports whether the record tells of a denial by the host, enforced or not.
func (r *Record) Denied() bool {
	if r.Decision != nil {
		return !r.Decision.Allow
	}
	code := fault.Kind(r.Outcome.Code)
	return !r.Application && (code == fault.PermissionDenied || code == fault.Unauthenticated)
}

// Allowed reports whether the record tells of a decision to allow.
func (r *Record) Allowed() bool { return r.Decision != nil && r.Decision.Allow }

// Principal returns whom the record is about: the subject of its decision, who
// may be another than the caller, or else its actor.
func (r *Record) Principal() string {
	if r.Decision != nil {
		return r.Decision.Request.Subject.ID
	}
	return r.Who.ID
}

func (r *Record) principalType() string {
	if r.Decision != nil {
		return r.Decision.Request.Subject.Type
	}
	return string(kindOf(r.Who))
}

// context returns a text entry of a decision's context, such as the channel.
func (r *Record) context(key string) string {
	if r.Decision == nil {
		return ""
	}
	value := r.Decision.Request.Context.Get(key)
	if value.Kind() == abi.KindNumber {
		return strconv.FormatFloat(value.Number(), 'f', -1, 64)
	}
	return value.Text()
}

// area returns the first part of the operation, such as "node".
func (r *Record) area() string {
	area, _, _ := strings.Cut(r.Operation, ".")
	return area
}

// usualStream returns the stream of a record that is not handed to Decided.
func (r *Record) usualStream() string {
	switch r.area() {
	case "grant":
		return storage.StreamGrants
	case "request":
		return storage.StreamRequests
	case "auth", "access":
		return storage.StreamDecisions
	default:
		return storage.StreamChanges
	}
}
