package console

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// record is an audit record with the parts that only its JSON has.
type record struct {
	Head          *cortexv1.AuditRecord `json:"-"`
	Reason        string                `json:"reason"`
	CorrelationID string                `json:"correlation_id"`
	RequestID     string                `json:"request_id"`
	PeerAddress   string                `json:"peer_address"`
	Details       map[string]any        `json:"details"`
	Decision      *decision             `json:"decision"`
}

// Routine reports whether the operator merely looked at something, as each
// page of the console does.
func (r *record) Routine() bool {
	operation := r.Head.GetOperation()
	return r.Head.GetActor().GetKind() == "operator" && (operation == "audit.read" || operation == "rpc.called")
}

// decision is what explains a verdict, from a record or from a trial.
type decision struct {
	Slot       string         `json:"slot"`
	Version    string         `json:"version"`
	Allow      bool           `json:"allow"`
	Enforced   bool           `json:"enforced"`
	Effect     string         `json:"effect"`
	Code       string         `json:"code"`
	Reason     string         `json:"reason"`
	Evaluated  []string       `json:"policies_evaluated"`
	Matched    []string       `json:"policies_matched"`
	Denied     []string       `json:"policies_denied"`
	Outputs    map[string]any `json:"outputs"`
	Grants     []string       `json:"grants"`
	Took       int64          `json:"duration_ns"`
	Namespaces *struct {
		Readable []string `json:"readable"`
		Writable []string `json:"writable"`
	} `json:"namespaces"`
	Summary *struct {
		Considered uint64 `json:"considered"`
		Allowed    uint64 `json:"allowed"`
	} `json:"summary"`
	Request *struct {
		Subject  entity         `json:"subject"`
		Action   entity         `json:"action"`
		Resource entity         `json:"resource"`
		Context  map[string]any `json:"context"`
	} `json:"request"`
}

type entity struct {
	ID         string         `json:"id"`
	Type       string         `json:"type"`
	Name       string         `json:"name"`
	Owner      string         `json:"owner"`
	Namespace  string         `json:"namespace"`
	Roles      []string       `json:"roles"`
	Attributes map[string]any `json:"attributes"`
}

func parseRecord(message *cortexv1.AuditRecord) (*record, error) {
	rec := &record{Head: message}
	if err := json.Unmarshal([]byte(message.GetJson()), rec); err != nil {
		return nil, fmt.Errorf("record %s cannot be read: %w", message.GetId(), err)
	}
	return rec, nil
}

type recordPage struct {
	*record
	Values  string
	Changes []*cortexv1.AuditChange
	JSON    string
}

func (c *console) auditRecord(ctx context.Context, r *http.Request) (any, error) {
	found, err := c.audit.GetAuditRecord(ctx, &cortexv1.GetAuditRecordRequest{Id: r.PathValue("id")})
	if err != nil {
		return nil, err
	}
	rec, err := parseRecord(found.GetRecord())
	if err != nil {
		return nil, err
	}
	var indented bytes.Buffer
	err = json.Indent(&indented, []byte(found.GetRecord().GetJson()), "", "  ")
	return &recordPage{record: rec, Values: found.GetValues(), Changes: found.GetChanges(), JSON: indented.String()}, err
}
