package storage

import (
	"context"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// dumpLog returns about limit records from a seq on, and none at the end. It
// ignores the head and recomputes no hash, so that a copy verifies exactly as
// its original does. loadLog takes what it returns.
func (r *Reader) dumpLog(stream string, from uint64, limit int) ([]LogRecord, error) {
	q := LogQuery{Stream: stream, Span: LogSpan{max(from, 1), lastSeq}, Want: limit}
	for {
		records, rest, err := r.Log(q)
		if q.Span = rest; len(records) > 0 || err != nil || rest.Empty() {
			return records, err
		}
	}
}

// resealLog seals anew those of about limit records that are under an old data
// key. It returns where to go on, or 0 at the end of the stream.
func (s *Store) resealLog(_ context.Context, tx *Tx, stream string, from uint64, limit int) (next uint64, err error) {
	blocks, err := tx.logBlocks(stream, max(from, 1), lastSeq, limit)
	if err != nil || len(blocks) == 0 {
		return 0, err
	}
	var stale []backend.LogBlock
	for _, b := range blocks {
		if !s.stale(b.Data) {
			continue
		}
		data, err := tx.open(blockPlace(stream, &b), b.Data)
		if err != nil {
			return 0, logDamage("audit records %d to %d of stream %s are damaged: %w", b.First, b.Last(), stream, err)
		}
		b.Data = s.seal(blockPlace(stream, &b), data)
		stale = append(stale, b)
	}
	if len(stale) > 0 {
		err = tx.w.ResealLogBlocks(stream, stale)
	}
	return blocks[len(blocks)-1].Last() + 1, err
}
