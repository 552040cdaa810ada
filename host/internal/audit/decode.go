package audit

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage"
)

// decode reads a stored record. It keeps stored.Data, and skips fields that it
// does not know.
func decode(stream string, stored storage.LogRecord) (*Record, error) {
	r := &Record{Stream: stream, Seq: stored.Seq, JSON: stored.Data}
	var idErr, timeErr, detailsErr error
	for key, value := range rawjson.Fields(stored.Data) {
		switch string(key) {
		case "id":
			r.ID, idErr = uuid.ParseBytes(rawjson.Inside(value))
		case "time":
			timeErr = r.Time.UnmarshalJSON(value)
		case "details":
			detailsErr = json.Unmarshal(value, &r.Details)
		default:
			r.decodeField(key, value)
		}
	}
	if idErr != nil || timeErr != nil || detailsErr != nil || r.Operation == "" {
		return nil, fault.New(fault.DataLoss, "audit record %d of stream %s is damaged: run `cortex audit verify`", stored.Seq, stream)
	}
	return r, nil
}

func (r *Record) decodeField(key, value []byte) {
	switch string(key) {
	case "actor":
		decodeActor(&r.Who, value)
	case "operation":
		r.Operation = rawjson.String(value)
	case "target":
		r.Target = rawjson.String(value)
	case "related":
		for element := range rawjson.Elements(value) {
			id, _ := uuid.ParseBytes(rawjson.Inside(element)) // a damaged id names no node
			r.Related = append(r.Related, id)
		}
	case "outcome":
		r.Outcome.decode(value)
	case "source":
		r.Application = true
	case "correlation_id":
		r.Who.CorrelationID = rawjson.String(value)
	case "request_id":
		r.Who.RequestID = rawjson.String(value)
	case "peer_address":
		r.Who.PeerAddress = rawjson.String(value)
	case "reason":
		r.Who.Reason = rawjson.String(value)
	case "namespaces":
		r.Namespaces = rawjson.Strings(value)
	case "before_hash":
		r.BeforeHash = rawjson.String(value)
	case "after_hash":
		r.AfterHash = rawjson.String(value)
	case "decision":
		r.Decision = new(Decision)
		for key, value := range rawjson.Fields(value) {
			r.Decision.decodeField(key, value)
		}
	}
}

func decodeActor(who *caller.Caller, object []byte) {
	for key, value := range rawjson.Fields(object) {
		switch string(key) {
		case "id":
			who.ID = rawjson.String(value)
		case "kind":
			who.Kind = caller.Kind(rawjson.String(value))
		case "roles":
			who.Roles = rawjson.Strings(value)
		}
	}
}

func (o *Outcome) decode(object []byte) {
	for key, value := range rawjson.Fields(object) {
		switch string(key) {
		case "status":
			o.Failed = string(value) != `"success"`
		case "code":
			o.Code = rawjson.String(value)
		case "reason":
			o.Reason = rawjson.String(value)
		}
	}
}

func (d *Decision) decodeField(key, value []byte) {
	switch string(key) {
	case "slot":
		d.Slot = abi.Slot(rawjson.String(value))
	case "version":
		d.Version = rawjson.String(value)
	case "allow":
		d.Allow = string(value) == "true"
	case "enforced":
		d.Enforced = string(value) == "true"
	case "effect":
		d.Effect = decodeEffect(value)
	case "code":
		d.Code = rawjson.String(value)
	case "reason":
		d.Reason = rawjson.String(value)
	case "policies_evaluated":
		d.Evaluated = rawjson.Strings(value)
	case "policies_matched":
		d.Matched = rawjson.Strings(value)
	case "policies_denied":
		d.Denied = rawjson.Strings(value)
	case "outputs":
		d.Outputs = decodeAttrs(value)
	case "grants":
		d.Grants = rawjson.Strings(value)
	case "namespaces":
		d.Namespaces = &Namespaces{rawjson.String(rawjson.Field(value, "version")), abi.NamespaceAnswer{
			Readable: rawjson.Strings(rawjson.Field(value, "readable")),
			Writable: rawjson.Strings(rawjson.Field(value, "writable")),
			Default:  rawjson.String(rawjson.Field(value, "default")),
		}}
	case "summary":
		count := func(key string) int { return int(decodeNumber(rawjson.Field(value, key))) }
		d.Summary = &Summary{count("considered"), count("allowed"), count("denied")}
	case "request":
		decodeRequest(&d.Request, value)
	case "redacted":
		d.Redacted = true
	case "duration_ns":
		d.Took = time.Duration(decodeNumber(value))
	}
}

func decodeEffect(value []byte) abi.Effect {
	switch string(value) {
	case `"allow"`:
		return abi.Allow
	case `"no_rule"`:
		return abi.NoRule
	default:
		return abi.Deny
	}
}

func decodeRequest(q *abi.Request, object []byte) {
	for key, value := range rawjson.Fields(object) {
		switch string(key) {
		case "subject":
			p := decodeParty(value)
			q.Subject = abi.Subject{ID: p.ID, Type: p.Type, Roles: p.roles, Attrs: p.Attrs}
		case "action":
			p := decodeParty(value)
			q.Action = abi.Action{Name: p.name, Attrs: p.Attrs}
		case "resource":
			q.Resource = decodeParty(value).Resource
		case "context":
			q.Context = decodeAttrs(value)
		case "time":
			_ = q.Time.UnmarshalJSON(value) // a damaged time stays zero; verify names the record
		}
	}
}

// party has the fields of a subject, an action and a resource together.
type party struct {
	abi.Resource
	name  string
	roles []string
}

func decodeParty(object []byte) (p party) {
	for key, value := range rawjson.Fields(object) {
		switch string(key) {
		case "id":
			p.ID = rawjson.String(value)
		case "type":
			p.Type = rawjson.String(value)
		case "name":
			p.name = rawjson.String(value)
		case "roles":
			p.roles = rawjson.Strings(value)
		case "owner":
			p.Owner = rawjson.String(value)
		case "namespace":
			p.Namespace = rawjson.String(value)
		case "attributes":
			p.Attrs = decodeAttrs(value)
		}
	}
	return p
}

// decodeAttrs keeps the order of the entries, which a policy can see.
func decodeAttrs(object []byte) abi.Attrs {
	var attrs abi.Attrs
	for key, value := range rawjson.Fields(object) {
		attrs = append(attrs, abi.Attr{Key: rawjson.Unescape(key), Value: decodeValue(value)})
	}
	return attrs
}

func decodeValue(value []byte) abi.Value {
	switch value[0] {
	case '"':
		return abi.String(rawjson.String(value))
	case '{':
		return abi.Map(decodeAttrs(value)...)
	case '[':
		var list []abi.Value
		for element := range rawjson.Elements(value) {
			list = append(list, decodeValue(element))
		}
		return abi.List(list...)
	case 't', 'f':
		return abi.Bool(value[0] == 't')
	case 'n':
		return abi.Value{}
	default:
		return abi.Number(decodeNumber(value))
	}
}

func decodeNumber(value []byte) float64 {
	n, _ := strconv.ParseFloat(string(value), 64) // a damaged number reads as 0; verify names the record
	return n
}
