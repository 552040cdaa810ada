package storage

import "github.com/cortex-host/cortex/storage/internal/backend"

const (
	edgeFrom = iota + 1
	edgeTo
	edgeRelation
	edgeWeight
	edgeCreatedAt
	edgeDecayedAt
)

func encodeEdge(e *Edge) []byte {
	b := appendBytes(make([]byte, 0, 80+len(e.Relation)), edgeFrom, e.From[:])
	b = appendBytes(b, edgeTo, e.To[:])
	b = appendText(b, edgeRelation, e.Relation)
	b = appendFloat(b, edgeWeight, e.Weight)
	b = appendTime(b, edgeCreatedAt, e.CreatedAt)
	return appendTime(b, edgeDecayedAt, e.DecayedAt)
}

func decodeEdge(key, plain []byte) (e Edge, err error) {
	copy(e.ID[:], key)
	d := decoder{rest: plain}
	for d.next() {
		switch d.field {
		case edgeFrom:
			e.From = d.id()
		case edgeTo:
			e.To = d.id()
		case edgeRelation:
			e.Relation = string(d.bytes)
		case edgeWeight:
			e.Weight = d.float()
		case edgeCreatedAt:
			e.CreatedAt = d.time()
		case edgeDecayedAt:
			e.DecayedAt = d.time()
		}
	}
	return e, d.end(backend.Edges, key)
}
