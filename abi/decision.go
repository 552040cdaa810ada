package abi

import (
	"errors"
	"unsafe"
)

// Effect is the heart of a Decision.
type Effect uint8

// The effects. NoRule is a denial that a grant can lift; nothing lifts Deny.
const (
	NoRule Effect = iota
	Allow
	Deny
)

var errEffect = errors.New("a decision has an unknown effect")

// String returns "no_rule", "allow" or "deny".
func (e Effect) String() string {
	switch e {
	case NoRule:
		return "no_rule"
	case Allow:
		return "allow"
	default:
		return "deny"
	}
}

// Decision is the rbac slot's answer to a Request.
type Decision struct {
	Effect Effect
	// Code is a short, stable name for the cause; Reason says it to people.
	Code   string
	Reason string
	// The names of the rules that were looked at, that matched, and that denied.
	Evaluated []string
	Matched   []string
	Denied    []string
	// Outputs go to whoever asked, and to the audit log.
	Outputs Attrs
}

// appendAny is Append without the short cuts.
func (m *Decision) appendAny(b []byte) []byte {
	b = append(b, 1<<3|wireBytes, 0)
	start := len(b)
	b = appendVarint(b, 1, uint64(m.Effect))
	b = appendString(b, 2, m.Code)
	b = appendString(b, 3, m.Reason)
	b = appendStrings(b, 4, m.Evaluated)
	b = appendStrings(b, 5, m.Matched)
	b = appendStrings(b, 6, m.Denied)
	b = appendAttrs(b, 7, m.Outputs)
	return closeMessage(b, start)
}

// Decision decodes a batch that must hold exactly one decision.
func (d *Decoder) Decision(batch []byte, m *Decision) error {
	return d.Decisions(batch, unsafe.Slice(m, 1))
}

// Decisions decodes a batch that must hold exactly len(into) decisions.
func (d *Decoder) Decisions(batch []byte, into []Decision) error {
	n := 0
	r := new(reader).open(borrow(batch), false)
	for r.next() {
		if r.tag != 1<<3|wireBytes {
			continue
		}
		if n == len(into) {
			return ErrCount
		}
		if err := into[n].decode(d.openAnswer(r.bytes())); err != nil {
			return err
		}
		n++
	}
	if n < len(into) {
		r.fail(ErrCount)
	}
	return r.err
}

func (m *Decision) decode(r *reader) error {
	// Lists and maps in outputs are not used again: by varying their shape, a
	// guest could make one Decision hold on to any amount of memory.
	clear(m.Outputs)
	m.Effect, m.Code, m.Reason = NoRule, "", ""
	m.Evaluated, m.Matched, m.Denied, m.Outputs = m.Evaluated[:0], m.Matched[:0], m.Denied[:0], m.Outputs[:0]
	for r.next() {
		switch r.tag {
		case 1<<3 | wireVarint:
			if r.number > uint64(Deny) {
				return errEffect
			}
			m.Effect = Effect(r.number)
		case 2<<3 | wireBytes:
			m.Code = r.text()
		case 3<<3 | wireBytes:
			m.Reason = r.text()
		case 4<<3 | wireBytes:
			m.Evaluated = append(m.Evaluated, r.text())
		case 5<<3 | wireBytes:
			m.Matched = append(m.Matched, r.text())
		case 6<<3 | wireBytes:
			m.Denied = append(m.Denied, r.text())
		case 7<<3 | wireBytes:
			r.attr(&m.Outputs, 0)
		}
	}
	return r.err
}
