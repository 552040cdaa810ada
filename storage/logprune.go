package storage

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// A prune's record goes to StreamChanges with this operation and target, and
// with LogPrune.FirstKept as details.first_kept. Verification accepts no stream
// that starts later than the newest such record says.
const (
	LogPruneOperation = "audit.pruned"
	LogPruneTarget    = "audit_log/retention"
)

// maxPrunedAttachments bounds one commit. Records themselves go a block or a
// partition at a time, and need no bound.
const maxPrunedAttachments = 1 << 14

var errPrunedMeanwhile = errors.New("another prune came first")

// LogPrune is one removal of a stream's oldest records.
type LogPrune struct {
	Stream  string
	Removed LogSpan
	// FirstKept is where each stream starts afterwards.
	FirstKept map[string]uint64
}

// PruneLog removes a stream's oldest records, with their attachments, up to
// the first that is not older than before, and at most through a seq. Each
// commit appends what record returns. With a nil record it only counts.
func (s *Store) PruneLog(ctx context.Context, stream string, before time.Time, through uint64, record func(LogPrune) LogEntry) (removed uint64, err error) {
	for {
		plan := &prunePlan{stream: stream, before: before.UnixMicro(), counting: record == nil}
		if err := s.planPrune(ctx, plan, through); err != nil || plan.size() == 0 {
			return removed, err
		}
		if plan.counting {
			return plan.size(), nil
		}
		switch err := s.Update(ctx, func(tx *Tx) error { return tx.stagePrune(plan, record) }); {
		case errors.Is(err, errPrunedMeanwhile):
		case err != nil:
			return removed, err
		default:
			if removed += plan.size(); len(plan.attachments) < maxPrunedAttachments {
				return removed, nil
			}
		}
	}
}

type prunePlan struct {
	stream   string
	before   int64
	counting bool

	span        LogSpan
	attachments [][]byte
}

func (p *prunePlan) size() uint64 { return p.span.Last + 1 - p.span.First }

// take adds the next record if it is due. It goes by the time in the record,
// since a block's times are not hashed, and stops at a gap: pruning must not
// cover up a removal.
func (p *prunePlan) take(record LogRecord) bool {
	e := readEnvelope(record.Data)
	if record.Seq != p.span.Last+1 || e.time >= p.before || len(p.attachments) == maxPrunedAttachments {
		return false
	}
	p.span.Last++
	if p.stream == StreamChanges && !p.counting && rawjson.Field(record.Data, "after_hash") != nil {
		node, nodeErr := uuid.ParseBytes(e.target)
		if id, err := uuid.ParseBytes(e.id); err == nil && nodeErr == nil {
			p.attachments = append(p.attachments, attachmentKey(node, id))
		}
	}
	return true
}

func (s *Store) planPrune(ctx context.Context, p *prunePlan, through uint64) error {
	q := LogQuery{Stream: p.stream, Want: 1}
	err := s.View(ctx, func(r *Reader) error {
		head, err := r.trustedLogHead()
		if err == nil {
			q.Span = head.of(p.stream).span()
		}
		return err
	})
	p.span, q.Span.Last = LogSpan{q.Span.First, q.Span.First - 1}, min(q.Span.Last, through)
	for ; err == nil && !q.Span.Empty(); q.Want = logBatch {
		var records []LogRecord
		err = s.View(ctx, func(r *Reader) (err error) {
			records, q.Span, err = r.Log(q)
			return err
		})
		for _, record := range records {
			// An edited time must not get a record pruned before it is due.
			if tlog.RecordHash(record.Data) != record.Hash {
				return logDamage("audit record %d of stream %s was changed, so it is not pruned: run `cortex audit verify`", record.Seq, p.stream)
			}
			if !p.take(record) {
				return nil
			}
		}
	}
	return err
}

func (tx *Tx) stagePrune(p *prunePlan, record func(LogPrune) LogEntry) error {
	head, err := tx.trustedLogHead()
	if err != nil {
		return err
	}
	for _, e := range tx.group.log {
		if e.Record == nil {
			head.of(e.Stream).pruned = e.pruneThrough
		}
	}
	if head.of(p.stream).span().First != p.span.First {
		return errPrunedMeanwhile
	}
	head.of(p.stream).pruned = p.span.Last
	done := LogPrune{Stream: p.stream, Removed: p.span, FirstKept: map[string]uint64{}}
	for i, stream := range logStreams {
		done.FirstKept[stream] = head[i].span().First
	}
	for _, key := range p.attachments {
		tx.del(backend.Attachments, key)
	}
	tx.log = append(tx.log, logEntry{LogEntry{Stream: p.stream}, p.span.Last})
	return tx.AppendLog(record(done))
}

// dropRecords carries out a staged prune.
func (tx *Tx) dropRecords(stream string, head *streamHead, through uint64) error {
	if err := tx.keepLeaves(stream, LogSpan{head.pruned + 1, through}); err != nil {
		return err
	}
	blocks, err := tx.logBlocks(stream, through, through, 1)
	if err != nil {
		return err
	}
	var spared []backend.LogBlock
	if len(blocks) == 1 && blocks[0].Last() > through {
		records, err := tx.readBlock(stream, &blocks[0])
		if err != nil {
			return err
		}
		spared = append(spared, tx.s.makeBlock(stream, records[through+1-blocks[0].First:]))
	}
	head.pruned = through
	if err := tx.w.PruneLog(stream, through); err != nil || spared == nil {
		return err
	}
	return tx.w.PutLogBlocks(stream, spared)
}

// keepLeaves saves the leaves that proofs will still need once a span is gone:
// those of the tile in which it ends, and of each in which a checkpoint ends.
func (tx *Tx) keepLeaves(stream string, gone LogSpan) error {
	first, last := logTileOf(gone.First), logTileOf(gone.Last)
	var tiles []uint64
	pins := backend.Range{From: logStateKey(keyPin, stream, first), To: logStateKey(keyPin, stream, last+1), KeysOnly: true}
	err := tx.scan(backend.LogState, pins, func(key, _ []byte) error {
		tiles = append(tiles, binary.BigEndian.Uint64(key[len(key)-8:]))
		return nil
	})
	if err != nil {
		return err
	}
	if gone.Last%backend.LogTile != 0 {
		tiles = append(tiles, last)
	}
	for _, tile := range slices.Compact(tiles) {
		leaves, err := tx.logTree(stream).leaves(tile)
		if err != nil {
			return err
		}
		var value []byte
		for _, leaf := range leaves[:min(uint64(len(leaves)), gone.Last-tile*backend.LogTile)] {
			value = append(value, leaf[:]...)
		}
		tx.put(backend.LogHashes, logStateKey(keyLeaves, stream, tile), value)
	}
	if !slices.Contains(tiles, first) {
		tx.del(backend.LogHashes, logStateKey(keyLeaves, stream, first))
	}
	return nil
}

// recordedStart returns where a stream starts according to the newest record
// of a prune. That record cannot itself be pruned without a newer one.
func (r *Reader) recordedStart(head *logHead, stream string) (uint64, error) {
	q := LogQuery{Stream: StreamChanges, Span: head.of(StreamChanges).span(), Target: LogPruneTarget, Descending: true, Want: 1}
	for !q.Span.Empty() {
		records, rest, err := r.Log(q)
		if err != nil {
			return 0, err
		}
		for _, record := range records {
			if rawjson.String(rawjson.Field(record.Data, "operation")) == LogPruneOperation {
				stated := rawjson.Field(rawjson.Field(rawjson.Field(record.Data, "details"), "first_kept"), stream)
				first, _ := strconv.ParseUint(string(stated), 10, 61) // what it does not state was not pruned
				return max(first, 1), nil
			}
		}
		q.Span = rest
	}
	return 1, nil
}
