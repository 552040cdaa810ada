package graph

import (
	"context"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage"
)

func TestAFailedFlushKeepsTheReads(t *testing.T) {
	store, err := storage.Open(context.Background(), storage.Options{Ephemeral: true})
	if err != nil {
		t.Fatal(err)
	}
	if err := store.Close(); err != nil {
		t.Fatal(err)
	}
	reads, h := NewReads(store), &storage.Header{ID: uuid.New()}
	reads.note(h.ID, time.Now())
	reads.note(h.ID, time.Now())
	if reads.Flush(t.Context()) == nil {
		t.Fatal("a closed store took the reads")
	}
	if _, count := reads.including(h); count != 2 {
		t.Errorf("%d of 2 reads are left", count)
	}
}
