package backend

// LogField says what a LogTerm is about. The values are stored.
type LogField byte

// A record has one LogID, LogActor and LogTarget term, any number of
// LogRelated terms, and a LogDenied term (with no value) if it is a denial.
const (
	LogID      LogField = 1 // the last eight characters of the record's id
	LogActor   LogField = 2
	LogTarget  LogField = 3
	LogRelated LogField = 4 // a node or a subject that the record is also about
	LogDenied  LogField = 5
)

// LogTerm is an index entry. Value is opaque: a keyed hash when the store is
// encrypted, else the text as it stands between the quotes in the record.
type LogTerm struct {
	Field LogField
	Value string
}

// LogTile is the number of records in a full block. Tile n holds the records
// n*LogTile+1 to (n+1)*LogTile, and no block spans two tiles.
const LogTile = 256

// LogBlock is a run of consecutive records of one stream.
type LogBlock struct {
	// First is the sequence number of the first record. Streams start at 1.
	First uint64
	Count int
	// MinTime and MaxTime bound the records' times, in Unix microseconds.
	// Clocks step back, so a later block may have earlier times.
	MinTime, MaxTime int64
	// Hashes holds the 32-byte Merkle leaf hash of each record.
	Hashes []byte
	// Data is sealed. On a RowPerRecord backend, in a store without
	// encryption, it is the record's JSON, whose bytes must come back exactly.
	Data []byte
	// Terms is given on writes; reads may leave it empty.
	Terms []LogTerm
}

// Last returns the sequence number of the block's last record.
func (b *LogBlock) Last() uint64 { return b.First + uint64(b.Count) - 1 }

// LogQuery selects blocks. A backend may return blocks that do not match the
// times or terms, since the caller filters the records again, but never omits
// one that does.
type LogQuery struct {
	Stream string
	// From and To bound the sequence numbers, inclusively. Both are required.
	From, To uint64
	// Since and Until bound the time, inclusively, in Unix microseconds.
	// math.MinInt64 and math.MaxInt64 leave them open.
	Since, Until int64
	// Terms must all be present. A LogRelated term is also met by a LogTarget
	// term of the same value.
	Terms      []LogTerm
	Descending bool
	// Limit, which is required, ends the answer with the block that brings it
	// to that many records. A shorter answer means that there are no more.
	Limit int
}

// LogReader is the log's part of a read transaction.
type LogReader interface {
	// LogBlocks returns blocks in sequence order. They are valid until the
	// transaction ends.
	LogBlocks(q LogQuery) ([]LogBlock, error)
	// LogIndexed returns the position of the first of the blocks that a query
	// for one of its Terms would miss, or -1. Verification uses it, so that a
	// record cannot be hidden by editing an index.
	LogIndexed(stream string, blocks []LogBlock) (int, error)
}

// LogWriter is the log's part of a write transaction.
type LogWriter interface {
	// PutLogBlocks adds blocks, given in sequence order. A block replaces
	// those within its range, which never happens on a RowPerRecord backend.
	PutLogBlocks(stream string, blocks []LogBlock) error
	// ResealLogBlocks replaces the Data of the stored blocks with the same First.
	ResealLogBlocks(stream string, blocks []LogBlock) error
	// PruneLog removes the blocks that start at or before the record through.
	PruneLog(stream string, through uint64) error
}
