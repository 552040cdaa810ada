package backend

import "time"

// Stream names one log. It is a short lower-case word of the host's choosing,
// never a user's text.
type Stream string

// Block is a run of consecutive records of one stream.
type Block struct {
	// First is the seq of the first record, and Count is at least 1.
	First uint64
	Count uint32
	// MinTime and MaxTime bound the records' times. Clocks step back, so they
	// need not rise from block to block. A backend may round them outwards to
	// the microsecond.
	MinTime, MaxTime time.Time
	// Terms are those of all its records. A record has at most one of each
	// kind but TermOther. Blocks may return them in any order.
	Terms []LogTerm
	// Data is opaque, except that on a RowPerRecord backend with encryption
	// off it is the record's JSON.
	Data []byte
}

// End returns the seq after the block's last record.
func (b Block) End() uint64 { return b.First + uint64(b.Count) }

// TermKind says which field of a record a term stands for, so that a backend
// can give it a column.
type TermKind uint8

// The kinds are stored, so their numbers never change.
const (
	TermID TermKind = iota + 1
	TermActor
	TermTarget
	// TermDenied marks a denial. Its Term is always zero.
	TermDenied
	TermOther
)

// LogTerm is one indexed field of a record.
type LogTerm struct {
	Kind TermKind
	Term Term
}

// BlockQuery selects blocks. Its zero value selects all.
type BlockQuery struct {
	// From and To select the blocks that hold a seq with From <= seq < To.
	// A zero To does not limit.
	From, To uint64
	// Since and Until select those with MaxTime >= Since and MinTime <= Until.
	Since, Until time.Time
	// Terms selects the blocks that have all of them.
	Terms      []LogTerm
	Descending bool
	// Limit is the most blocks to visit; zero does not limit.
	Limit int
}
