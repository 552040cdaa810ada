package storage

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/google/uuid"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// The streams of the audit log. Each is a Merkle log of its own.
const (
	StreamChanges   = "changes"
	StreamDecisions = "decisions"
	StreamGrants    = "grants"
	StreamRequests  = "requests"
)

// logStreams is in the order of the stored head, so it may only grow at the end.
var logStreams = [...]string{StreamChanges, StreamDecisions, StreamGrants, StreamRequests}

// LogStreams returns the names of all streams.
func LogStreams() []string { return slices.Clone(logStreams[:]) }

// LogEntry is a record on its way into the log.
type LogEntry struct {
	Stream string
	// Record is a compact JSON object, before whose first member the log puts
	// "seq". The log indexes id, time, actor.id, principal, target, related and
	// denied, where they come before outcome.
	Record []byte
}

// LogRecord is a record as the log holds it.
type LogRecord struct {
	// Seq counts from 1 in each stream.
	Seq uint64
	// Data is the JSON that is hashed, and Hash the leaf hash stored with it.
	Data []byte
	Hash tlog.Hash
}

// AppendLog adds records to the log when the transaction commits. Their bytes
// must not change until Update returns.
func (tx *Tx) AppendLog(entries ...LogEntry) error {
	tx.log = slices.Grow(tx.log, len(entries))
	for _, entry := range entries {
		if !slices.Contains(logStreams[:], entry.Stream) {
			return fmt.Errorf("the audit log has no stream %q", entry.Stream)
		}
		if !isLogObject(entry.Record) {
			return fmt.Errorf("a record for stream %s is not a JSON object on one line", entry.Stream)
		}
		tx.log = append(tx.log, logEntry{LogEntry: entry})
	}
	return nil
}

// logEntry is staged work on a stream: a record, or else a prune.
type logEntry struct {
	LogEntry
	pruneThrough uint64
}

// Attach keeps data beside a record, until the node is removed for good or the
// record is pruned. The record's target must be the node's id.
func (tx *Tx) Attach(node, record uuid.UUID, data []byte) {
	tx.put(backend.Attachments, attachmentKey(node, record), pack(data, false))
}

// Attachment returns what Attach kept, or nil.
func (r *Reader) Attachment(node, record uuid.UUID) ([]byte, error) {
	packed, err := r.get(backend.Attachments, attachmentKey(node, record))
	if packed == nil || err != nil {
		return nil, err
	}
	data, err := unpack(packed)
	if err != nil {
		return nil, logDamage("the attachment of audit record %s is damaged: %w", record, err)
	}
	return data, nil
}

func attachmentKey(node, record uuid.UUID) []byte { return slices.Concat(node[:], record[:]) }

// commitLog numbers, hashes and stores the entries of a group. It starts from
// the stored head each time, since another host may have moved it.
func (s *Store) commitLog(_ context.Context, g *Tx, entries []logEntry) error {
	if len(entries) == 0 {
		return nil
	}
	// Extending a head that is not the host's own would vouch for it.
	head, err := g.trustedLogHead()
	if err != nil {
		return err
	}
	for i, stream := range logStreams {
		if err := g.commitStream(stream, &head[i], entries); err != nil {
			return err
		}
	}
	g.put(backend.LogState, logHeadKey, s.encodeLogHead(head))
	return nil
}

// commitStream moves a stream's head over its entries, and stores their records.
func (tx *Tx) commitStream(stream string, head *streamHead, entries []logEntry) error {
	var count, size int
	for i := range entries {
		if entries[i].Stream == stream {
			count, size = count+1, size+len(entries[i].Record)+len(`"seq":18446744073709551615,`)
		}
	}
	if count == 0 {
		return nil
	}
	buf, giveBack := borrowBuffer(size)
	defer giveBack()
	records := make([]LogRecord, 0, count)
	keep := func(at subtree, hash tlog.Hash) { tx.put(backend.LogHashes, at.key(stream), hash[:]) }
	for i := range entries {
		switch e := &entries[i]; {
		case e.Stream != stream:
		case e.Record == nil:
			if err := tx.dropRecords(stream, head, e.pruneThrough); err != nil {
				return err
			}
		default:
			start := len(buf)
			buf = append(appendSeq(buf, head.size+1), e.Record[1:]...)
			record := LogRecord{Seq: head.size + 1, Data: buf[start:], Hash: tlog.RecordHash(buf[start:])}
			head.push(record.Hash, keep)
			records = append(records, record)
		}
	}
	return tx.loadLog(stream, records)
}

// appendSeq appends how the record with that seq starts.
func appendSeq(dst []byte, seq uint64) []byte {
	return append(strconv.AppendUint(append(dst, `{"seq":`...), seq, 10), ',')
}
