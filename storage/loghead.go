package storage

import (
	"crypto/hmac"
	"encoding/binary"
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

var logHeadKey = []byte("head")

// logHead is the state of every stream. It is one value under one keyed hash,
// so that no stream can be cut short or rolled back by itself.
type logHead [len(logStreams)]streamHead

type streamHead struct {
	frontier
	// pruned counts the oldest records, which have been removed.
	pruned uint64
}

// LogSpan is the range of records that a stream holds, or a part of it.
type LogSpan struct{ First, Last uint64 }

// Empty reports whether the span holds no record.
func (s LogSpan) Empty() bool { return s.First > s.Last }

func (h *streamHead) span() LogSpan { return LogSpan{h.pruned + 1, h.size} }

func (h *logHead) of(stream string) *streamHead {
	if i := slices.Index(logStreams[:], stream); i >= 0 {
		return &h[i]
	}
	return &streamHead{}
}

// LogSpans returns the span of each stream.
func (r *Reader) LogSpans() (map[string]LogSpan, error) {
	// The log must stay readable when its head is not authentic.
	head, _, err := r.logHead()
	if err != nil {
		return nil, err
	}
	spans := make(map[string]LogSpan, len(head))
	for i, stream := range logStreams {
		spans[stream] = head[i].span()
	}
	return spans, nil
}

func (s *Store) encodeLogHead(head *logHead) []byte {
	value := make([]byte, 0, 1024)
	for i := range head {
		value = binary.AppendUvarint(binary.AppendUvarint(value, head[i].size), head[i].pruned)
		for _, peak := range head[i].peaks {
			value = append(value, peak[:]...)
		}
	}
	return append(value, s.logHeadMAC(value)...)
}

func (s *Store) logHeadMAC(encoded []byte) []byte {
	mac := s.KeyedHash(append([]byte("log head\x00"), encoded...))
	return mac[:]
}

func (r *Reader) logHead() (head *logHead, authentic bool, err error) {
	head = new(logHead)
	value, err := r.get(backend.LogState, logHeadKey)
	if err != nil {
		return nil, false, err
	}
	if value == nil {
		return head, true, r.checkLogIsEmpty()
	}
	rest := value
	for i := range head {
		var ok bool
		if rest, ok = head[i].decode(rest); !ok {
			return nil, false, logDamage("the head of the audit log is damaged: restore a backup")
		}
	}
	return head, hmac.Equal(rest, r.s.logHeadMAC(value[:len(value)-len(rest)])), nil
}

func (r *Reader) trustedLogHead() (*logHead, error) {
	head, authentic, err := r.logHead()
	if err == nil && !authentic {
		return nil, logDamage("the head of the audit log was changed outside the host: keep this store as evidence, and restore a backup")
	}
	return head, err
}

func (r *Reader) checkLogIsEmpty() error {
	for _, stream := range logStreams {
		blocks, err := r.logBlocks(stream, 1, lastSeq, 1)
		if err != nil {
			return err
		}
		if len(blocks) > 0 {
			return logDamage("the head of the audit log is missing, though stream %s has records: keep this store as evidence, and restore a backup", stream)
		}
	}
	return nil
}

func (h *streamHead) decode(data []byte) (rest []byte, ok bool) {
	for _, field := range []*uint64{&h.size, &h.pruned} {
		var n int
		if *field, n = binary.Uvarint(data); n <= 0 {
			return nil, false
		}
		data = data[n:]
	}
	count := bits.OnesCount64(h.size)
	if h.size > lastSeq || h.pruned > h.size || len(data) < count*tlog.HashSize {
		return nil, false
	}
	h.peaks = splitHashes(data[:count*tlog.HashSize])
	return data[count*tlog.HashSize:], true
}

func logDamage(format string, args ...any) error { return fault.New(fault.DataLoss, format, args...) }
