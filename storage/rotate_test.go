package storage

import (
	"bytes"
	"context"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

func rotate(t testing.TB, s *Store) {
	t.Helper()
	commit(t, s, func(tx *Tx) error { _, err := tx.RotateKey(); return err })
}

func awaitKeys(t testing.TB, s *Store, key uint32) (status KeyStatus) {
	t.Helper()
	testkit.Eventually(t, "re-sealing has ended", func() bool {
		status = mustView(t, s, (*Reader).KeyStatus)
		return status.Key >= key && !status.Resealing
	})
	return status
}

// pause stops a store's background work, so that a test can take its steps.
func pause(s *Store) {
	s.stop()
	s.background.Wait()
}

// everything opens every sealed row and record.
func everything(t testing.TB, s *Store) (rows []string) {
	t.Helper()
	for _, table := range backend.Tables() {
		if table.Sealed() && table != backend.LogState {
			noError(t, s.View(t.Context(), func(r *Reader) error {
				return r.scan(table, backend.Range{}, func(key, plain []byte) error {
					rows = append(rows, fmt.Sprintf("%s %x %x", table, key, plain))
					return nil
				})
			}))
		}
	}
	for _, record := range logRecords(t, s) {
		rows = append(rows, fmt.Sprintf("%s %x", record.Data, record.Hash))
	}
	return rows
}

func fillEveryTable(t testing.TB, s *Store, nodes int) {
	t.Helper()
	putSamples(t, s, 0, nodes)
	commit(t, s, func(tx *Tx) error {
		tx.Put("roles", "kai", []byte("admin"))
		for range nodes {
			_ = tx.AppendLog(sampleEntry("test.filled"))
		}
		id := sampleNode(0).ID
		tx.Attach(id, uuid.Max, []byte("old"))
		return tx.PutEdge(&Edge{ID: id, From: id, To: sampleNode(1).ID, Relation: "r"})
	})
}

func keyRecord(e KeyEvent) LogEntry {
	return sampleEntry(fmt.Sprintf("key.%d.retired.%v", e.Key, e.Retired))
}

func TestRotationResumesAndThenDropsTheOldKeys(t *testing.T) {
	eachBackend(t, func(t *testing.T, fresh func(*testing.T) Options) {
		opts := withNewKey(t, fresh(t))
		opts.KeyRecord = keyRecord
		s := opened(t, opts)
		pause(s)
		fillEveryTable(t, s, resealRows+10)
		hash, logKey := s.KeyedHash([]byte("x")), s.logKey()
		// The second rotation comes when the first is part of the way through a table.
		for range 2 {
			rotate(t, s)
			for range 2 {
				noError(t, s.write(t.Context(), func(tx *Tx) error { return tx.tendKeys(context.Background()) }))
			}
		}
		if status := mustView(t, s, (*Reader).KeyStatus); status.Key != 3 || status.OldKeys != 2 || !status.Resealing {
			t.Fatalf("midway: %+v", status)
		}
		before := everything(t, s)
		noError(t, s.Close())

		s = opened(t, opts)
		if status := awaitKeys(t, s, 3); status.OldKeys != 0 || status.Damaged != 0 {
			t.Fatalf("at the end: %+v", status)
		}
		noError(t, s.Close())

		// This Store has never seen the old keys.
		s = opened(t, opts)
		after := everything(t, s)
		if last := after[len(after)-1]; !slices.Equal(before, after[:len(after)-1]) || !bytes.Contains([]byte(last), []byte("key.3.retired.true")) {
			t.Errorf("%d rows became %d, ending in %s", len(before), len(after), last)
		}
		if s.KeyedHash([]byte("x")) != hash || !s.logKey().Equal(logKey) {
			t.Error("the store's lasting keys have changed")
		}
		putSamples(t, s, 0, 1)
	})
}

func TestASnapshotOutlivesTheKeyThatSealedIt(t *testing.T) {
	s := opened(t, withNewKey(t, Options{Ephemeral: true}))
	putSamples(t, s, 0, 3)
	want := mustView(t, s, allNodes)
	got := mustView(t, s, func(r *Reader) ([]Node, error) {
		rotate(t, s)
		awaitKeys(t, s, 2)
		return allNodes(r)
	})
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestAKeyRotatesByItselfCountingAcrossRestarts(t *testing.T) {
	eachBackend(t, func(t *testing.T, fresh func(*testing.T) Options) {
		opts := withNewKey(t, fresh(t))
		opts.sealLimit, opts.KeyRecord = 100, keyRecord
		var s *Store
		// No run reaches the limit by itself: each seals 2 rows for each of 20 nodes, and a few more.
		for run := 1; run <= 3; run++ {
			if s != nil {
				status := mustView(t, s, (*Reader).KeyStatus)
				if least := uint64(40 * (run - 1)); status.Key != 1 || status.Seals < least || status.Seals > least+10 {
					t.Fatalf("before run %d: %+v", run, status)
				}
				noError(t, s.Close())
			}
			s = opened(t, opts)
			putSamples(t, s, 0, 20)
		}
		if status := awaitKeys(t, s, 2); status.Key != 2 || status.OldKeys != 0 || status.Seals >= 100 {
			t.Errorf("%+v", status)
		}
		if records := logRecords(t, s); len(records) != 5 || !bytes.Contains(records[3].Data, []byte("key.2.retired.false")) {
			t.Errorf("the log has %d records, and not the rotation as the fourth", len(records))
		}
	})
}

func TestResealingPassesADamagedRecordAndKeepsTheOldKeys(t *testing.T) {
	s := opened(t, withNewKey(t, Options{Ephemeral: true}))
	putSamples(t, s, 0, 3)
	first, last := sampleNode(0).ID, sampleNode(2).ID
	behindItsBack(t, s, func(w backend.Writer) []backend.Write {
		return []backend.Write{{Table: backend.Bodies, Key: first[:], Value: storedRow(t, w, backend.Bodies, last[:])}}
	})
	rotate(t, s)
	if status := awaitKeys(t, s, 2); status.Damaged != 1 || status.OldKeys != 1 {
		t.Errorf("%+v", status)
	}
	noError(t, s.View(t.Context(), func(r *Reader) error {
		if r.ring.Stale(storedRow(t, r.b, backend.Bodies, last[:])) {
			t.Error("re-sealing stopped at the damage")
		}
		return nil
	}))
}

func TestOtherHostsUseANewKeyAtOnce(t *testing.T) {
	opts := withNewKey(t, Options{URL: pgtest.URL(t)})
	a := opened(t, opts)
	pause(a)
	// These two hear of nothing by themselves.
	deaf := func() *Store {
		b, err := openShared(t.Context(), opts)
		noError(t, err)
		s := newStore(b, opts)
		t.Cleanup(func() { noError(t, s.Close()) })
		noError(t, s.load(t.Context()))
		return s
	}
	reader, writer := deaf(), deaf()
	rotate(t, a)
	putSamples(t, writer, 0, 1)
	noError(t, a.View(t.Context(), func(r *Reader) error {
		if id := sampleNode(0).ID; r.ring.Stale(storedRow(t, r.b, backend.Bodies, id[:])) {
			t.Error("a host sealed under the old key after the rotation")
		}
		return nil
	}))
	if nodes := mustView(t, reader, allNodes); len(nodes) != 1 {
		t.Errorf("got %+v", nodes)
	}
}

func TestAPlainStoreHasNoKeyToRotate(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	err := s.Update(t.Context(), func(tx *Tx) error { _, err := tx.RotateKey(); return err })
	if fault.KindOf(err) != fault.FailedPrecondition {
		t.Errorf("RotateKey = %v", err)
	}
}
