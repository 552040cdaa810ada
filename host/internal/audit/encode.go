package audit

import (
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
)

// maxRecordSize bounds a record, so that any gRPC client can receive it. A
// larger one is logged in brief and marked as truncated.
const maxRecordSize = 1 << 20

// appendJSON appends the record's canonical form. A record that is being
// written has no seq yet: storage puts it in front. Storage also indexes the
// fields that come before the outcome.
func (r *Record) appendJSON(dst []byte) []byte {
	e := encoder{buf: dst}
	if e.record(r); len(e.buf)-len(dst) > maxRecordSize {
		e = encoder{buf: dst, brief: true}
		e.record(r)
	}
	return e.buf
}

func (e *encoder) record(r *Record) {
	e.raw("{")
	if r.Seq != 0 {
		e.integer(`"seq":`, int64(r.Seq))
		e.raw(",")
	}
	e.buf = appendID(append(e.buf, `"id":"`...), r.ID)
	e.text(`","stream":`, r.Stream)
	e.integer(`,"schema_version":`, SchemaVersion)
	e.instant(`,"time":`, r.Time)
	e.text(`,"actor":{"id":`, r.Who.ID)
	e.text(`,"kind":`, string(kindOf(r.Who)))
	e.texts(`,"roles":`, r.Who.Roles)
	e.raw("}")
	if principal := r.Principal(); principal != r.Who.ID {
		e.optional(`,"principal":`, principal)
	}
	e.text(`,"operation":`, r.Operation)
	e.text(`,"target":`, r.Target)
	if len(r.Related) > 0 {
		e.raw(`,"related":[`)
		for i, id := range r.Related[:e.keep(len(r.Related))] {
			e.buf = append(appendID(append(append(e.buf, comma(i)...), '"'), id), '"')
		}
		e.raw("]")
	}
	if r.Denied() {
		e.raw(`,"denied":true`)
	}
	e.text(`,"outcome":{"status":`, r.Outcome.Status())
	e.text(`,"code":`, r.Outcome.Code)
	e.text(`,"reason":`, r.Outcome.Reason)
	e.raw("}")
	e.extras(r)
	e.raw("}")
}

// extras writes the optional fields.
func (e *encoder) extras(r *Record) {
	if r.Application {
		e.raw(`,"source":"application"`)
	}
	e.optional(`,"correlation_id":`, r.Who.CorrelationID)
	e.optional(`,"request_id":`, r.Who.RequestID)
	e.optional(`,"peer_address":`, r.Who.PeerAddress)
	e.optional(`,"reason":`, r.Who.Reason)
	if len(r.Namespaces) > 0 {
		e.texts(`,"namespaces":`, r.Namespaces)
	}
	e.optional(`,"before_hash":`, r.BeforeHash)
	e.optional(`,"after_hash":`, r.AfterHash)
	if len(r.Details) > 0 {
		e.details(`,"details":`, r.Details)
	}
	if r.Decision != nil {
		e.decision(r.Decision)
	}
	if e.brief {
		e.raw(`,"truncated":true`)
	}
}

func (e *encoder) decision(d *Decision) {
	e.text(`,"decision":{"slot":`, string(d.Slot))
	e.text(`,"version":`, d.Version)
	e.boolean(`,"allow":`, d.Allow)
	e.boolean(`,"enforced":`, d.Enforced)
	e.text(`,"effect":`, d.Effect.String())
	e.text(`,"code":`, d.Code)
	e.text(`,"reason":`, d.Reason)
	e.texts(`,"policies_evaluated":`, d.Evaluated)
	e.texts(`,"policies_matched":`, d.Matched)
	e.texts(`,"policies_denied":`, d.Denied)
	e.attrs(`,"outputs":`, d.Outputs)
	e.texts(`,"grants":`, d.Grants)
	if n := d.Namespaces; n != nil {
		e.text(`,"namespaces":{"version":`, n.Version)
		e.texts(`,"readable":`, n.Readable)
		e.texts(`,"writable":`, n.Writable)
		e.text(`,"default":`, n.Default)
		e.raw("}")
	}
	if s := d.Summary; s != nil {
		e.integer(`,"summary":{"considered":`, int64(s.Considered))
		e.integer(`,"allowed":`, int64(s.Allowed))
		e.integer(`,"denied":`, int64(s.Denied))
		e.raw("}")
	}
	e.lossy = e.brief || d.Redacted
	e.request(&d.Request)
	if e.lossy {
		e.raw(`,"redacted":true`)
	}
	e.integer(`,"duration_ns":`, d.Took.Nanoseconds())
	e.raw("}")
}

func (e *encoder) request(q *abi.Request) {
	e.text(`,"request":{"subject":{"id":`, q.Subject.ID)
	e.text(`,"type":`, q.Subject.Type)
	e.texts(`,"roles":`, q.Subject.Roles)
	e.optionalAttrs(`,"attributes":`, q.Subject.Attrs)
	e.text(`},"action":{"name":`, q.Action.Name)
	e.optionalAttrs(`,"attributes":`, q.Action.Attrs)
	e.text(`},"resource":{"type":`, q.Resource.Type)
	e.optional(`,"id":`, q.Resource.ID)
	e.optional(`,"owner":`, q.Resource.Owner)
	e.optional(`,"namespace":`, q.Resource.Namespace)
	e.optionalAttrs(`,"attributes":`, q.Resource.Attrs)
	e.raw("}")
	e.optionalAttrs(`,"context":`, q.Context)
	// The policy saw this offset, so a replay needs it.
	e.buf = q.Time.Truncate(time.Microsecond).AppendFormat(append(e.buf, `,"time":"`...), time.RFC3339Nano)
	e.raw(`"}`)
}

func (e *encoder) optionalAttrs(before string, attrs abi.Attrs) {
	if len(attrs) > 0 {
		e.attrs(before, attrs)
	}
}

func kindOf(who caller.Caller) caller.Kind {
	if who.Kind == "" {
		return caller.Agent
	}
	return who.Kind
}
