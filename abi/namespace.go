package abi

import "time"

// NamespaceRequest asks the namespace slot which namespaces an agent may use.
type NamespaceRequest struct {
	// Agent is empty when the caller gave no identity.
	Agent string
	Roles []string
	Time  time.Time
}

// NamespaceAnswer names namespaces. An empty list means none, never all.
type NamespaceAnswer struct {
	Readable []string
	Writable []string
	// Default is where a new node goes when its creator names no namespace.
	Default string
}

// Append adds the encoded request to b.
func (m *NamespaceRequest) Append(b []byte) []byte {
	b = appendString(b, 1, m.Agent)
	b = appendStrings(b, 2, m.Roles)
	return appendLocalTime(b, 3, m.Time)
}

// NamespaceRequest decodes the namespace slot's input.
func (d *Decoder) NamespaceRequest(data []byte, m *NamespaceRequest) error {
	*m = NamespaceRequest{Roles: m.Roles[:0]}
	var offset uint64
	r := d.reader.open(borrow(data), false)
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			m.Agent = r.bytes()
		case 2<<3 | wireBytes:
			m.Roles = append(m.Roles, r.bytes())
		case 3<<3 | wireFixed64:
			m.Time = r.time()
		case 4<<3 | wireVarint:
			offset = r.number
		}
	}
	m.Time = d.local(m.Time, offset)
	return r.err
}

// Append adds the encoded answer to b.
func (m *NamespaceAnswer) Append(b []byte) []byte {
	b = appendStrings(b, 1, m.Readable)
	b = appendStrings(b, 2, m.Writable)
	return appendString(b, 3, m.Default)
}

// NamespaceAnswer decodes the namespace slot's answer.
func (d *Decoder) NamespaceAnswer(data []byte, m *NamespaceAnswer) error {
	*m = NamespaceAnswer{Readable: m.Readable[:0], Writable: m.Writable[:0]}
	r := d.openAnswer(borrow(data))
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			m.Readable = append(m.Readable, r.text())
		case 2<<3 | wireBytes:
			m.Writable = append(m.Writable, r.text())
		case 3<<3 | wireBytes:
			m.Default = r.text()
		}
	}
	return r.err
}
