// Package backend is what a Store needs of a database: ordered tables, term
// indexes and logs, all of opaque bytes. Sealing and record formats stay above
// it, so that they are written once. It imports the standard library only.
package backend

import "context"

// Backend is a transactional database. It is safe for concurrent use.
type Backend interface {
	// View calls fn once, with a snapshot that holds every commit which
	// returned before View was called.
	View(ctx context.Context, fn func(Reader) error) error
	// Update calls fn once, alone among the writers of all hosts, and commits
	// durably unless fn fails. It returns fn's error as it is.
	Update(ctx context.Context, fn func(Writer) error) error
	Traits() Traits
	// Size returns the bytes that the database takes on disk.
	Size(ctx context.Context) (int64, error)
	Close() error
}

// Traits are the ways in which backends differ.
type Traits struct {
	// Name is "bbolt" or "postgres".
	Name string
	// Shared says that other hosts write too, so that nothing remembered from
	// one transaction can be trusted in the next.
	Shared bool
	// RowPerRecord says that each LogBlock must hold exactly one record.
	RowPerRecord bool
}

// Reader reads one snapshot, from one goroutine. The bytes that it returns
// must not be changed, and are valid until the transaction ends. A callback
// may read again, but must not write; it returns false to end the scan.
type Reader interface {
	// Get returns nil for a missing key.
	Get(t Table, key []byte) ([]byte, error)
	// GetMany returns one value for each key, nil where it is missing.
	GetMany(t Table, keys [][]byte) ([][]byte, error)
	// Scan visits a range of a table in key order. It holds a bounded number
	// of rows in memory, however long the range.
	Scan(t Table, r Range, fn func(key, value []byte) bool) error
	// Match returns, in order, the positions in an index table that have at
	// least one term of every group. There must be a group; an empty group
	// matches nothing. The bounds of r are positions.
	Match(t Table, groups [][]Term, r Range) ([][]byte, error)
	LogReader
}

// Writer is a Reader that sees its own writes. It may keep the slices that it
// is given for as long as it likes, and may report a failed write only later
// in the transaction.
type Writer interface {
	Reader
	// Apply carries out writes in order.
	Apply(writes []Write) error
	LogWriter
}

// Write puts Value under Key, or removes Key if Delete is set. Removing a
// missing key is no error. Value is empty in index tables, and only there.
type Write struct {
	Table      Table
	Key, Value []byte
	Delete     bool
}

// Range selects the keys with From <= key < To, in either direction. A nil
// bound and a zero Limit do not limit.
type Range struct {
	From, To   []byte
	Descending bool
	Limit      int
	// KeysOnly allows Scan to pass nil values.
	KeysOnly bool
}

// Prefix returns the Range of the keys that start with p.
func Prefix(p []byte) Range {
	for i := len(p) - 1; i >= 0; i-- {
		if p[i] != 0xff {
			return Range{From: p, To: append(p[:i:i], p[i]+1)}
		}
	}
	return Range{From: p}
}

// After returns the least key that is greater than key.
func After(key []byte) []byte { return append(key[:len(key):len(key)], 0) }
