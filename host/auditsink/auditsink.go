// Package auditsink lets a program that embeds the host receive a copy of the
// audit log. It imports the standard library only.
package auditsink

import (
	"bytes"
	"context"
	"slices"
	"sync"
)

// Sink follows the log. It gets every record at least once, and however slow it
// is, no request waits for it.
type Sink interface {
	// Write takes the JSON of consecutive records of one stream, oldest first.
	// They are offered again after an error, and may be after a crash; a
	// record's stream and seq tell a repeat. Calls never overlap. Write should
	// return when ctx ends.
	Write(ctx context.Context, records [][]byte) error
}

// Memory is a Sink that keeps the newest records, for tests. It is safe for
// concurrent use.
type Memory struct {
	mu      sync.Mutex
	limit   int
	records [][]byte
}

// NewMemory returns a Memory that keeps at most limit records.
func NewMemory(limit int) *Memory { return &Memory{limit: max(limit, 0)} }

// Write implements Sink.
func (m *Memory) Write(_ context.Context, records [][]byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, record := range records {
		m.records = append(m.records, bytes.Clone(record))
	}
	m.records = slices.Delete(m.records, 0, max(len(m.records)-m.limit, 0))
	return nil
}

// Records returns what is kept, in the order in which it came.
func (m *Memory) Records() [][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.records)
}
