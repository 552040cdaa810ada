package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// LogProblem is the first thing that is wrong with a stream.
type LogProblem struct {
	// Records holds the first bad record. It is that record alone unless the
	// leaf hashes were rewritten too, or a whole block cannot be opened. It is
	// zero if the problem is with no record in particular.
	Records LogSpan
	Cause   string
}

func (p *LogProblem) Error() string {
	switch p.Records.First {
	case 0:
		return p.Cause
	case p.Records.Last:
		return fmt.Sprintf("record %d: %s", p.Records.First, p.Cause)
	default:
		return fmt.Sprintf("records %d to %d: %s", p.Records.First, p.Records.Last, p.Cause)
	}
}

func problemAt(seq uint64, format string, args ...any) *LogProblem {
	return &LogProblem{LogSpan{seq, seq}, fmt.Sprintf(format, args...)}
}

// LogReport is what verification found in one stream.
type LogReport struct {
	Stream string
	// Span is what the stream should hold.
	Span LogSpan
	// Problem is nil if the stream is intact.
	Problem *LogProblem
}

// VerifyLog checks every record and its index entries against the head, and
// that each stream extends the kept checkpoints. It runs beside writers, in
// short transactions and constant memory.
func (s *Store) VerifyLog(ctx context.Context, kept []*Checkpoint) ([]LogReport, error) {
	reports := make([]LogReport, len(logStreams))
	for i, stream := range logStreams {
		span, err := s.verifyStream(ctx, stream, kept)
		for errors.Is(err, errPrunedMeanwhile) {
			span, err = s.verifyStream(ctx, stream, kept)
		}
		problem, _ := errors.AsType[*LogProblem](err)
		if fault.KindOf(err) == fault.DataLoss {
			problem = &LogProblem{Cause: err.Error()}
		} else if err != nil && problem == nil {
			return nil, err
		}
		reports[i] = LogReport{stream, span, problem}
	}
	return reports, nil
}

func (s *Store) verifyStream(ctx context.Context, stream string, kept []*Checkpoint) (LogSpan, error) {
	v := &logVerifier{stream: stream}
	err := s.View(ctx, v.start)
	for err == nil && v.built.size < v.head.size {
		err = s.View(ctx, v.step)
	}
	if err == nil {
		err = s.View(ctx, func(r *Reader) error { return v.finish(r, kept) })
	}
	return v.head.span(), err
}

// logVerifier builds a stream's tree again from its records.
type logVerifier struct {
	stream string
	head   streamHead
	built  frontier
}

func (v *logVerifier) start(r *Reader) error {
	head, err := r.trustedLogHead()
	if err != nil {
		return err
	}
	v.head = *head.of(v.stream)
	for _, outside := range []LogSpan{{1, v.head.pruned}, {v.head.size + 1, lastSeq}} {
		blocks, err := r.logBlocks(v.stream, outside.First, outside.Last, 1)
		if err != nil {
			return err
		}
		if len(blocks) > 0 && !outside.Empty() {
			return problemAt(max(blocks[0].First, outside.First), "it is outside the log's head: it was added, or the head was rolled back")
		}
	}
	if v.head.pruned > 0 {
		if first, err := r.recordedStart(head, v.stream); err != nil {
			return err
		} else if first <= v.head.pruned {
			return problemAt(first, "it is missing, and no record tells of its being pruned")
		}
	}
	v.built.size = v.head.pruned
	v.built.peaks, err = r.logTree(v.stream).hashes(peaksOf(v.head.pruned))
	if errors.Is(err, errLeavesGone) {
		return problemAt(v.head.pruned+1, "the hashes of the pruned records before it are missing")
	}
	return err
}

func (v *logVerifier) step(r *Reader) error {
	now, err := r.trustedLogHead()
	if err != nil {
		return err
	}
	if now.of(v.stream).pruned > v.built.size {
		return errPrunedMeanwhile
	}
	blocks, err := r.logBlocks(v.stream, v.built.size+1, v.head.size, logBatch)
	if err != nil {
		return err
	}
	if len(blocks) == 0 {
		return problemAt(v.built.size+1, "it is missing, and so are all that follow it")
	}
	for i := range blocks {
		if i > 0 && blocks[i].First <= blocks[i-1].Last() {
			return problemAt(blocks[i].First, "it is there twice: one was added")
		}
		if err := v.checkBlock(r, &blocks[i]); err != nil {
			return err
		}
	}
	i, err := r.b.LogIndexed(v.stream, blocks)
	if err == nil && i >= 0 {
		return &LogProblem{LogSpan{blocks[i].First, blocks[i].Last()}, "the index was changed, so queries would miss it"}
	}
	return err
}

// checkBlock adds a block's records to the tree, and fills in its Terms.
func (v *logVerifier) checkBlock(r *Reader, b *backend.LogBlock) error {
	if b.First > v.built.size+1 {
		return problemAt(v.built.size+1, "it is missing")
	}
	lines, err := r.openBlock(v.stream, b)
	if kind := fault.KindOf(err); err != nil && kind != fault.Internal && kind != fault.DataLoss {
		return err
	} else if err != nil {
		return &LogProblem{LogSpan{b.First, b.Last()}, "what is stored was changed and cannot be opened: " + err.Error()}
	}
	records := make([]LogRecord, b.Count)
	for i := range records {
		seq := b.First + uint64(i)
		if i >= len(lines) {
			return problemAt(seq, "it is missing")
		}
		records[i] = LogRecord{Seq: seq, Data: lines[i], Hash: tlog.Hash(b.Hashes[i*tlog.HashSize:])}
		// A tile that was packed meanwhile also holds records before and after those that are due.
		if seq == v.built.size+1 && seq <= v.head.size {
			if err := v.checkRecord(r, records[i]); err != nil {
				return err
			}
		}
	}
	if len(lines) > b.Count {
		return problemAt(b.Last(), "a record was added after it")
	}
	indexed := r.s.describeBlock(records)
	if b.Terms = indexed.Terms; b.MinTime != indexed.MinTime || b.MaxTime != indexed.MaxTime {
		return &LogProblem{LogSpan{b.First, b.Last()}, "the indexed time is not that in the record"}
	}
	return nil
}

func (v *logVerifier) checkRecord(r *Reader, record LogRecord) (err error) {
	var start [32]byte
	if !bytes.HasPrefix(record.Data, appendSeq(start[:0], record.Seq)) {
		return problemAt(record.Seq, "it is missing or was moved: another record stands in its place")
	}
	if tlog.RecordHash(record.Data) != record.Hash {
		return problemAt(record.Seq, "it was changed: it does not match its hash")
	}
	v.built.push(record.Hash, func(at subtree, built tlog.Hash) {
		if err != nil {
			return
		}
		var stored tlog.Hash
		if stored, err = r.logTree(v.stream).hash(at); errors.Is(err, errLeavesGone) || err == nil && stored != built {
			err = v.rewritten(at)
		}
	})
	return err
}

func (v *logVerifier) rewritten(at subtree) error {
	span := at.span()
	span.First = min(max(span.First, v.head.pruned+1), span.Last)
	return &LogProblem{span, "a record was changed along with its hash, or the Merkle hash above it was"}
}

func (v *logVerifier) finish(r *Reader, kept []*Checkpoint) error {
	for i, at := range peaksOf(v.head.size) {
		if v.built.peaks[i] != v.head.peaks[i] {
			return v.rewritten(at)
		}
	}
	signer, err := r.s.logSigner()
	if err != nil {
		return err
	}
	for _, c := range kept {
		if c.Key != signer.verifierKey {
			return &LogProblem{Cause: "the checkpoint was signed with another key: it is from another store, or this store was replaced"}
		}
		if err := v.extends(r, c.Trees[v.stream]); err != nil {
			return err
		}
	}
	return nil
}

func (v *logVerifier) extends(r *Reader, old tlog.Tree) error {
	size := int64(v.head.size)
	switch {
	case old.N == 0:
		return nil
	case old.N > size:
		return problemAt(v.head.size+1, "it is missing: the checkpoint covers %d records and the log has %d, so it was rolled back or cut short", old.N, size)
	}
	proof, err := tlog.ProveTree(size, old.N, r.logTree(v.stream))
	if err != nil && !errors.Is(err, errLeavesGone) {
		return err
	}
	if err != nil {
		return &LogProblem{LogSpan{1, uint64(old.N)}, "they are pruned and their hashes were not kept, so this store did not issue the checkpoint, or was rolled back since"}
	}
	if tlog.CheckTree(proof, size, v.head.root(), old.N, old.Hash) != nil {
		return &LogProblem{LogSpan{1, uint64(old.N)}, "they are not the records that the checkpoint covers: the log was rolled back or rewritten"}
	}
	return nil
}
