package abi

import "time"

// Request asks the rbac slot whether a subject may act on a resource.
type Request struct {
	Subject  Subject
	Action   Action
	Resource Resource
	Context  Attrs
	// Time reaches the guest to the microsecond, with its UTC offset.
	Time time.Time
}

// Subject is who acts. The host fills in Roles; a caller cannot.
type Subject struct {
	ID    string
	Type  string
	Roles []string
	Attrs Attrs
}

// Action is what the subject wants to do.
type Action struct {
	Name  string
	Attrs Attrs
}

// Resource is what is acted on. For a node, Type is its collection.
type Resource struct {
	Type      string
	ID        string
	Owner     string
	Namespace string
	Attrs     Attrs
}

// Append adds the request to the batch in b. Starting from an empty b, one or
// more calls make the input of cortex_call.
func (m *Request) Append(b []byte) []byte {
	b = append(b, 1<<3|wireBytes, 0)
	start := len(b)
	b = appendString(b, 1, m.Subject.ID)
	b = appendString(b, 2, m.Subject.Type)
	b = appendStrings(b, 3, m.Subject.Roles)
	b = appendAttrs(b, 4, m.Subject.Attrs)
	b = appendString(b, 5, m.Action.Name)
	b = appendAttrs(b, 6, m.Action.Attrs)
	b = appendString(b, 7, m.Resource.Type)
	b = appendString(b, 8, m.Resource.ID)
	b = appendString(b, 9, m.Resource.Owner)
	b = appendString(b, 10, m.Resource.Namespace)
	b = appendAttrs(b, 11, m.Resource.Attrs)
	b = appendAttrs(b, 12, m.Context)
	b = appendLocalTime(b, 13, m.Time)
	return closeMessage(b, start)
}

// anyRequest is Decoder.Request without the short cuts.
func (d *Decoder) anyRequest(batch []byte, m *Request) (rest []byte, ok bool, err error) {
	r := d.reader.open(borrow(batch), false)
	for r.next() {
		if r.tag != 1<<3|wireBytes {
			continue
		}
		*m = Request{
			Subject:  Subject{Roles: m.Subject.Roles[:0], Attrs: m.Subject.Attrs[:0]},
			Action:   Action{Attrs: m.Action.Attrs[:0]},
			Resource: Resource{Attrs: m.Resource.Attrs[:0]},
			Context:  m.Context[:0],
		}
		rest = batch[r.pos:]
		err = d.requestFields(r.bytes(), m)
		return rest, err == nil, err
	}
	return nil, false, r.err
}

// requestFields sets m's time, and lays the fields in data over the rest of m.
func (d *Decoder) requestFields(data string, m *Request) error {
	var t time.Time
	var offset uint64
	r := d.reader.open(data, false)
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			m.Subject.ID = r.bytes()
		case 2<<3 | wireBytes:
			m.Subject.Type = r.bytes()
		case 3<<3 | wireBytes:
			m.Subject.Roles = append(m.Subject.Roles, r.bytes())
		case 4<<3 | wireBytes:
			r.attr(&m.Subject.Attrs, 0)
		case 5<<3 | wireBytes:
			m.Action.Name = r.bytes()
		case 6<<3 | wireBytes:
			r.attr(&m.Action.Attrs, 0)
		case 7<<3 | wireBytes:
			m.Resource.Type = r.bytes()
		case 8<<3 | wireBytes:
			m.Resource.ID = r.bytes()
		case 9<<3 | wireBytes:
			m.Resource.Owner = r.bytes()
		case 10<<3 | wireBytes:
			m.Resource.Namespace = r.bytes()
		case 11<<3 | wireBytes:
			r.attr(&m.Resource.Attrs, 0)
		case 12<<3 | wireBytes:
			r.attr(&m.Context, 0)
		case 13<<3 | wireFixed64:
			t = r.time()
		case 14<<3 | wireVarint:
			offset = r.number
		}
	}
	m.Time = d.local(t, offset)
	return r.err
}
