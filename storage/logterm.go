package storage

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// logIDSuffix is how many of an id's last characters are indexed.
const logIDSuffix = 8

// principalMark tells a principal from the nodes among which it is indexed.
const principalMark = "@"

// maxTermSize keeps a term within what an SQL index takes.
const maxTermSize = 256

// envelope is what the log indexes of a record. It is read from the hashed
// bytes themselves, so an index can always be rebuilt and checked. Its strings
// are still escaped.
type envelope struct {
	id, actor, principal, target []byte
	// related is a JSON array.
	related []byte
	time    int64
	denied  bool
}

func readEnvelope(record []byte) (e envelope) {
	for key, value := range rawjson.Fields(record) {
		switch string(key) {
		case "id":
			e.id = rawjson.Inside(value)
		case "time":
			var t time.Time
			if t.UnmarshalJSON(value) == nil {
				e.time = t.UnixMicro()
			}
		case "actor":
			e.actor = rawjson.Inside(rawjson.Field(value, "id"))
		case "principal":
			e.principal = rawjson.Inside(value)
		case "target":
			e.target = rawjson.Inside(value)
		case "related":
			e.related = value
		case "denied":
			e.denied = string(value) == "true"
		case "outcome":
			return e
		}
	}
	return e
}

func (e *envelope) touches(node string) bool {
	for id := range rawjson.Elements(e.related) {
		if string(rawjson.Inside(id)) == node {
			return true
		}
	}
	return string(e.target) == node
}

// logTerms gathers the terms of a block.
type logTerms struct {
	s    *Store
	list []backend.LogTerm
	// values holds each term of list before it was hidden.
	values []string
	// recent spares most repeats their keyed hash; backends take the rest. Each
	// is a place in list, plus one.
	recent [backend.LogDenied + 1][16]int
}

func (s *Store) newLogTerms(records int) *logTerms {
	return &logTerms{s: s, list: make([]backend.LogTerm, 0, 3*records+2), values: make([]string, 0, 3*records+2)}
}

func (t *logTerms) addRecord(e *envelope) {
	t.add(backend.LogID, e.id[max(0, len(e.id)-logIDSuffix):])
	t.add(backend.LogActor, e.actor)
	t.add(backend.LogTarget, e.target)
	for id := range rawjson.Elements(e.related) {
		t.add(backend.LogRelated, rawjson.Inside(id))
	}
	if e.principal != nil {
		var buf [64]byte
		t.add(backend.LogRelated, append(append(buf[:0], principalMark...), e.principal...))
	}
	if e.denied {
		t.add(backend.LogDenied, nil)
	}
}

func (t *logTerms) add(field backend.LogField, value []byte) {
	slot := &t.recent[field][0]
	if len(value) > 0 {
		slot = &t.recent[field][int(value[len(value)-1])%len(t.recent[field])]
	}
	if *slot == 0 || t.values[*slot-1] != string(value) {
		text := string(value)
		t.list, t.values = append(t.list, t.s.logTerm(field, text)), append(t.values, text)
		*slot = len(t.list)
	}
}

func (s *Store) logTerm(field backend.LogField, escaped string) backend.LogTerm {
	switch {
	case field == backend.LogDenied:
		return backend.LogTerm{Field: field}
	case s.Encrypted():
		// A node has one term, whether as a target or as a related node.
		const logTermKinds = 64
		kind := logTermKinds + byte(min(field, backend.LogTarget))
		return backend.LogTerm{Field: field, Value: string(binary.BigEndian.AppendUint64(nil, uint64(s.keyedTerm(kind, escaped))))}
	case len(escaped) > maxTermSize:
		escaped = strings.ToValidUTF8(escaped[:maxTermSize], "")
	}
	return backend.LogTerm{Field: field, Value: escaped}
}
