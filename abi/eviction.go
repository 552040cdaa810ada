package abi

import "time"

// EvictionRequest asks the eviction slot to score a batch of nodes. One sweep
// sends many batches, all with the same Totals and Time, and compares scores
// across them.
type EvictionRequest struct {
	Nodes  []NodeHeader
	Totals []NamespaceTotal
	Time   time.Time
}

// NodeHeader is what an eviction policy sees of a node.
type NodeHeader struct {
	ID         string
	Kind       string
	Namespace  string
	Collection string
	Owner      string
	State      string
	Tags       []string
	Importance float64
	CreatedAt  time.Time
	UpdatedAt  time.Time
	// LastAccessedAt is zero for a node that has never been read.
	LastAccessedAt time.Time
	AccessCount    uint64
	// NamespaceRank is how many live nodes of the same namespace are older.
	NamespaceRank uint64
}

// NamespaceTotal counts the live nodes of a namespace; "" is the global one.
type NamespaceTotal struct {
	Namespace string
	Nodes     uint64
}

// EvictionAnswer holds one score for each node, in the same order.
type EvictionAnswer struct {
	Scores []Score
}

// Score places a node in the queue for eviction.
type Score struct {
	// Value must be finite. The lowest goes first, and among equals the oldest.
	Value float64
	// Keep spares the node, whatever its value.
	Keep bool
}

// Append adds the encoded request to b.
func (m *EvictionRequest) Append(b []byte) []byte {
	for i := range m.Nodes {
		b = append(b, 1<<3|wireBytes, 0)
		start := len(b)
		b = closeMessage(m.Nodes[i].appendFields(b), start)
	}
	for _, t := range m.Totals {
		b = append(b, 2<<3|wireBytes, 0)
		start := len(b)
		b = appendString(b, 1, t.Namespace)
		b = appendVarint(b, 2, t.Nodes)
		b = closeMessage(b, start)
	}
	return appendLocalTime(b, 3, m.Time)
}

func (n *NodeHeader) appendFields(b []byte) []byte {
	b = appendString(b, 1, n.ID)
	b = appendString(b, 2, n.Kind)
	b = appendString(b, 3, n.Namespace)
	b = appendString(b, 4, n.Collection)
	b = appendString(b, 5, n.Owner)
	b = appendString(b, 6, n.State)
	b = appendStrings(b, 7, n.Tags)
	b = appendDouble(b, 8, n.Importance)
	b = appendTime(b, 9, n.CreatedAt)
	b = appendTime(b, 10, n.UpdatedAt)
	b = appendTime(b, 11, n.LastAccessedAt)
	b = appendVarint(b, 12, n.AccessCount)
	return appendVarint(b, 13, n.NamespaceRank)
}

// EvictionRequest decodes the eviction slot's input.
func (d *Decoder) EvictionRequest(data []byte, m *EvictionRequest) error {
	*m = EvictionRequest{Nodes: m.Nodes[:0], Totals: m.Totals[:0]}
	var offset uint64
	r := d.reader.open(borrow(data), false)
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			grow(&m.Nodes).decode(r)
		case 2<<3 | wireBytes:
			grow(&m.Totals).decode(r)
		case 3<<3 | wireFixed64:
			m.Time = r.time()
		case 4<<3 | wireVarint:
			offset = r.number
		}
	}
	m.Time = d.local(m.Time, offset)
	return r.err
}

func (n *NodeHeader) decode(r *reader) {
	*n = NodeHeader{Tags: n.Tags[:0]}
	outer := r.enter()
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			n.ID = r.bytes()
		case 2<<3 | wireBytes:
			n.Kind = r.bytes()
		case 3<<3 | wireBytes:
			n.Namespace = r.bytes()
		case 4<<3 | wireBytes:
			n.Collection = r.bytes()
		case 5<<3 | wireBytes:
			n.Owner = r.bytes()
		case 6<<3 | wireBytes:
			n.State = r.bytes()
		case 7<<3 | wireBytes:
			n.Tags = append(n.Tags, r.bytes())
		case 8<<3 | wireFixed64:
			n.Importance = r.finite()
		case 9<<3 | wireFixed64:
			n.CreatedAt = r.time()
		case 10<<3 | wireFixed64:
			n.UpdatedAt = r.time()
		case 11<<3 | wireFixed64:
			n.LastAccessedAt = r.time()
		case 12<<3 | wireVarint:
			n.AccessCount = r.number
		case 13<<3 | wireVarint:
			n.NamespaceRank = r.number
		}
	}
	r.leave(outer)
}

func (t *NamespaceTotal) decode(r *reader) {
	*t = NamespaceTotal{}
	outer := r.enter()
	for r.next() {
		switch r.tag {
		case 1<<3 | wireBytes:
			t.Namespace = r.bytes()
		case 2<<3 | wireVarint:
			t.Nodes = r.number
		}
	}
	r.leave(outer)
}

// Append adds the encoded answer to b.
func (m *EvictionAnswer) Append(b []byte) []byte {
	for _, s := range m.Scores {
		b = append(b, 1<<3|wireBytes, 0)
		start := len(b)
		b = appendDouble(b, 1, s.Value)
		if s.Keep {
			b = appendVarint(b, 2, 1)
		}
		b = closeMessage(b, start)
	}
	return b
}

// EvictionAnswer decodes an answer that must hold exactly nodes scores.
func (d *Decoder) EvictionAnswer(data []byte, nodes int, m *EvictionAnswer) error {
	m.Scores = m.Scores[:0]
	r := d.reader.open(borrow(data), false)
	for r.next() {
		if r.tag != 1<<3|wireBytes {
			continue
		}
		if len(m.Scores) == nodes {
			return ErrCount
		}
		var s Score
		outer := r.enter()
		for r.next() {
			switch r.tag {
			case 1<<3 | wireFixed64:
				s.Value = r.finite()
			case 2<<3 | wireVarint:
				s.Keep = r.number != 0
			}
		}
		r.leave(outer)
		m.Scores = append(m.Scores, s)
	}
	if len(m.Scores) < nodes {
		r.fail(ErrCount)
	}
	return r.err
}
