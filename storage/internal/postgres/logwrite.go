package postgres

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// PutLogBlocks implements backend.LogWriter.
func (t *tx) PutLogBlocks(stream string, blocks []backend.LogBlock) error {
	n := len(blocks)
	if n == 0 {
		return t.err
	}
	var (
		seqs, times, denied  = make([]int64, n), make([]time.Time, n), make([]bool, n)
		ids, actors, targets = make([]*string, n), make([]*string, n), make([]*string, n)
		related, records     = make([]*string, n), make([]*string, n)
		hashes, sealed       = make([][]byte, n), make([][]byte, n)
		lastMonth            time.Time
		size                 int
	)
	for i := range blocks {
		b := &blocks[i]
		if b.Count != 1 {
			return fmt.Errorf("postgres: a block of %d records where each needs a row", b.Count)
		}
		seqs[i], times[i], hashes[i] = seqColumn(b.First), time.UnixMicro(b.MinTime).UTC(), b.Hashes
		terms := termsOf(b)
		ids[i], actors[i], targets[i], denied[i] = terms.id, terms.actor, terms.target, terms.denied
		if terms.related != nil {
			// SQL has no arrays of arrays that differ in length.
			related[i] = new("\n" + strings.Join(terms.related, "\n"))
		}
		if readable(b.Data) {
			records[i] = new(string(b.Data))
		} else {
			sealed[i] = b.Data
		}
		size += len(b.Data)
		if month := time.Date(times[i].Year(), times[i].Month(), 1, 0, 0, 0, 0, time.UTC); !month.Equal(lastMonth) {
			lastMonth = month
			t.batch.Queue("SELECT cortex.add_month($1, $2)", stream, month)
		}
	}
	t.batch.Queue(`INSERT INTO cortex.audit (stream, seq, time, id_suffix, actor, target, related, denied, hash, record, sealed)
		SELECT $1, seq, time, id, actor, target, (string_to_array(related, chr(10)))[2:], denied, hash, record, sealed
		FROM unnest($2::bigint[], $3::timestamptz[], $4::text[], $5::text[], $6::text[], $7::text[], $8::boolean[], $9::bytea[], $10::text[], $11::bytea[])
			AS added (seq, time, id, actor, target, related, denied, hash, record, sealed)`,
		stream, seqs, times, ids, actors, targets, related, denied, hashes, records, sealed)
	return t.grew(size)
}

// ResealLogBlocks implements backend.LogWriter.
func (t *tx) ResealLogBlocks(stream string, blocks []backend.LogBlock) error {
	if len(blocks) == 0 {
		return t.err
	}
	seqs, sealed, size := make([]int64, len(blocks)), make([][]byte, len(blocks)), 0
	for i, b := range blocks {
		seqs[i], sealed[i] = seqColumn(b.First), b.Data
		size += len(b.Data)
	}
	t.batch.Queue("SET LOCAL cortex.resealing = on")
	t.batch.Queue(`UPDATE cortex.audit SET sealed = ($3::bytea[])[array_position($2::bigint[], seq)]
		WHERE stream = $1 AND seq = ANY ($2)`, stream, seqs, sealed)
	return t.grew(size)
}

// PruneLog implements backend.LogWriter.
func (t *tx) PruneLog(stream string, through uint64) error {
	t.timeout = bulkTimeout
	t.batch.Queue("SELECT cortex.prune($1, $2)", stream, seqColumn(through))
	return t.grew(0)
}

func seqColumn(seq uint64) int64 { return int64(min(seq, math.MaxInt64)) }
