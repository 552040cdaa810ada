package backend

import "encoding/binary"

// Table names an ordered map from bytes to bytes. Its number is part of every
// sealed value's place and of backups, so it never changes.
type Table uint8

// The tables, and what their keys are.
const (
	// Boot is what must be read before anything can be opened: the format
	// version and the wrapped keyring. A copy of a store makes its own.
	Boot Table = iota + 1
	// Meta holds the store's bookkeeping by name, such as its counts.
	Meta
	// Headers holds node headers by node id.
	Headers
	// Bodies holds titles, bodies and metadata by node id.
	Bodies
	// NodeIndex is an index whose positions are creation time and node id.
	NodeIndex
	// Edges holds edges by id.
	Edges
	// EdgeIndex is an index whose positions are edge ids.
	EdgeIndex
	// Objects holds roles, tokens and the like, by keyed hashes of their names.
	Objects
	// Attachments holds old and new values. Each key starts with a node id.
	Attachments
	// LogState holds the head of the log, and marks where checkpoints were taken.
	LogState
	// LogHashes holds the Merkle hashes of the log's streams.
	LogHashes
)

var tableNames = [...]string{
	Boot: "boot", Meta: "meta", Headers: "node_headers", Bodies: "node_bodies", NodeIndex: "node_index",
	Edges: "edges", EdgeIndex: "edge_index", Objects: "objects", Attachments: "attachments",
	LogState: "log_state", LogHashes: "log_hashes",
}

// Tables lists every table, in order.
func Tables() []Table {
	all := make([]Table, 0, len(tableNames)-1)
	for t := Boot; t.Valid(); t++ {
		all = append(all, t)
	}
	return all
}

// Valid reports whether this release knows t.
func (t Table) Valid() bool { return t >= Boot && int(t) < len(tableNames) }

// String returns a name that suits a bucket or an SQL table.
func (t Table) String() string {
	if !t.Valid() {
		return "unknown"
	}
	return tableNames[t]
}

// Index reports whether t's keys are IndexKeys, with empty values.
func (t Table) Index() bool { return t == NodeIndex || t == EdgeIndex }

// Sealed reports whether the Store seals t's values.
func (t Table) Sealed() bool { return t != Boot && t != LogHashes && !t.Index() }

// Term is the keyed hash of something that can be searched for. Two values may
// share one, so whoever searches checks what comes back.
type Term uint64

// TermSize is the length of a Term at the start of an IndexKey.
const TermSize = 8

// IndexKey returns the key which says that position has term.
func IndexKey(term Term, position []byte) []byte {
	key := make([]byte, 0, TermSize+len(position))
	return append(binary.BigEndian.AppendUint64(key, uint64(term)), position...)
}
