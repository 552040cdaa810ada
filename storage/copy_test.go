package storage

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/storage/internal/archive"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

const copyMarker = "only-users-wrote-this"

func copyRefused(t testing.TB, err error, kind fault.Kind, text string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %s with %q", err, kind, text)
	}
}

func copyKey(t testing.TB) RootKey { return withNewKey(t, Options{}).Key }

// copyPlace returns the Options of a place without a store.
func copyPlace(t testing.TB, kind string, key RootKey) Options {
	opts := Options{Dir: t.TempDir(), Encryption: !key.IsZero(), Key: key}
	if kind == "postgres" {
		opts.URL = pgtest.URL(t)
	}
	return opts
}

var copyEpoch = time.Date(2026, 1, 20, 0, 0, 0, 0, time.UTC)

func copyEntry(stream string, day int, target string) LogEntry {
	return LogEntry{Stream: stream, Record: fmt.Appendf(nil, `{"id":%q,"time":%q,"actor":{"id":%q},"target":%q,"outcome":{}}`,
		uuid.New(), copyEpoch.AddDate(0, 0, day).Format(time.RFC3339), copyMarker, target)}
}

func copyAddNode(tx *Tx, body string) (uuid.UUID, error) {
	n := Node{Header: Header{ID: uuid.New(), Kind: copyMarker, Tags: []string{copyMarker}, CreatedAt: copyEpoch, Version: 1}, Body: body}
	return n.ID, errors.Join(tx.PutNode(&n), tx.AppendLog(copyEntry(StreamChanges, 0, n.ID.String())))
}

// copyFill gives a store some of everything, a pruned stream included, and
// returns a checkpoint from before the pruning.
func copyFill(t testing.TB, s *Store) (kept *Checkpoint) {
	t.Helper()
	noError(t, s.Update(t.Context(), func(tx *Tx) error {
		a, errA := copyAddNode(tx, copyMarker)
		b, errB := copyAddNode(tx, "")
		tx.Put("roles", copyMarker, []byte(copyMarker))
		for day := range backend.LogTile + 40 {
			errA = errors.Join(errA, tx.AppendLog(copyEntry(StreamDecisions, day/10, a.String())))
		}
		tx.Attach(a, uuid.New(), []byte(copyMarker))
		return errors.Join(errA, errB, tx.PutEdge(&Edge{ID: uuid.New(), From: a, To: b, Relation: copyMarker, Weight: 1}))
	}))
	noError(t, s.Update(t.Context(), func(tx *Tx) (err error) {
		kept, err = tx.Checkpoint()
		return errors.Join(err, tx.AppendLog(copyEntry(StreamChanges, 0, "checkpoint")))
	}))
	_, err := s.PruneLog(t.Context(), StreamDecisions, copyEpoch.AddDate(0, 0, 3), lastSeq, func(p LogPrune) LogEntry {
		return LogEntry{Stream: StreamChanges, Record: fmt.Appendf(nil, `{"id":%q,"time":%q,"operation":%q,"target":%q,"details":{"first_kept":{%q:%d}}}`,
			uuid.New(), copyEpoch.Format(time.RFC3339), LogPruneOperation, LogPruneTarget, p.Stream, p.FirstKept[p.Stream])}
	})
	noError(t, err)
	return kept
}

// copyContent is all that a store holds, opened.
type copyContent []string

func (c *copyContent) Begin(m archive.Manifest) error { return c.Row(0, nil, m.Secrets) }

func (c *copyContent) Row(table uint8, key, value []byte) error {
	*c = append(*c, fmt.Sprintf("%d %x %x", table, key, value))
	return nil
}

func (c *copyContent) Record(stream string, seq uint64, hash, data []byte) error {
	*c = append(*c, fmt.Sprintf("%s %d %x %s", stream, seq, hash, data))
	return nil
}

func copyContentOf(t testing.TB, s *Store) (c copyContent) {
	t.Helper()
	noError(t, s.dump(t.Context(), &c, false))
	return c
}

// copyCheck compares a store with the one that copyFill filled, and then uses it.
func copyCheck(t testing.TB, s *Store, want copyContent, kept *Checkpoint) {
	t.Helper()
	if got := copyContentOf(t, s); !slices.Equal(got, want) {
		t.Fatalf("the copy's %d entries differ from the original's %d", len(got), len(want))
	}
	noError(t, s.View(t.Context(), func(r *Reader) error {
		headers, err := r.Headers(NodeQuery{Kind: copyMarker, Tags: []string{copyMarker}, Limit: 10})
		if err != nil || len(headers) != 2 {
			return fmt.Errorf("the index finds %d nodes: %w", len(headers), err)
		}
		records, _, err := r.Log(LogQuery{Stream: StreamChanges, Span: LogSpan{1, 100}, Target: headers[0].ID.String(), Want: 10})
		if err != nil || len(records) != 1 {
			return fmt.Errorf("the index finds %d records: %w", len(records), err)
		}
		_, err = r.Get("roles", copyMarker)
		return err
	}))
	copyVerify(t, s, kept)
}

// copyVerify returns the spans of a log, which must verify.
func copyVerify(t testing.TB, s *Store, kept ...*Checkpoint) map[string]LogSpan {
	t.Helper()
	reports, err := s.VerifyLog(t.Context(), kept)
	noError(t, err)
	spans := map[string]LogSpan{}
	for _, report := range reports {
		if spans[report.Stream] = report.Span; report.Problem != nil {
			t.Fatalf("%s: %v", report.Stream, report.Problem)
		}
	}
	return spans
}

func copyBackup(t testing.TB, s *Store, opts BackupOptions) []byte {
	t.Helper()
	var file bytes.Buffer
	noError(t, s.Backup(t.Context(), &file, opts))
	return file.Bytes()
}

func copyNoise(n int) string {
	noise := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(noise)
	return string(noise)
}

func copyFiles(t testing.TB, dir string) (names []string, content []byte) {
	entries, err := os.ReadDir(dir)
	noError(t, err)
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(dir, e.Name()))
		noError(t, err)
		names, content = append(names, e.Name()), append(content, data...)
	}
	return names, content
}

func TestCompactDropsWhatWasDeleted(t *testing.T) {
	const secret = "a-body-that-was-hard-deleted"
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		kept := copyFill(t, s)
		var id uuid.UUID
		noError(t, s.Update(t.Context(), func(tx *Tx) (err error) {
			id, err = copyAddNode(tx, secret+copyNoise(4<<20))
			return err
		}))
		noError(t, s.Update(t.Context(), func(tx *Tx) error {
			return errors.Join(tx.DeleteNode(id), tx.AppendLog(copyEntry(StreamChanges, 0, "gone")))
		}))
		want := copyContentOf(t, s)
		noError(t, s.Close())
		if _, content := copyFiles(t, opts.Dir); opts.URL == "" && !opts.Encryption && !bytes.Contains(content, []byte(secret)) {
			t.Fatal("the freed pages no longer hold the body, so this test shows nothing")
		}

		c, err := Compact(t.Context(), opts, CopyOptions{})
		noError(t, err)
		if c.Size > c.SizeBefore/2 {
			t.Errorf("from %d bytes to %d", c.SizeBefore, c.Size)
		}
		if _, content := copyFiles(t, opts.Dir); bytes.Contains(content, []byte(secret)) {
			t.Error("the deleted body is still on disk")
		}
		copyCheck(t, opened(t, opts), want, kept)
	})
}

func TestMigrateThereAndBack(t *testing.T) {
	for name, key := range map[string]RootKey{"plain": {}, "encrypted": copyKey(t)} {
		t.Run(name, func(t *testing.T) {
			file, database := copyPlace(t, "bbolt", key), copyPlace(t, "postgres", key)
			_, err := Migrate(t.Context(), database, file, CopyOptions{})
			copyRefused(t, err, fault.NotFound, "no Cortex store")
			s := opened(t, file)
			kept := copyFill(t, s)
			want := copyContentOf(t, s)
			noError(t, s.Close())

			_, err = Migrate(t.Context(), file, database, CopyOptions{})
			noError(t, err)
			s = opened(t, database)
			copyCheck(t, s, want, kept)
			noError(t, s.Update(t.Context(), func(tx *Tx) error { return tx.AppendLog(copyEntry(StreamDecisions, 99, "later")) }))
			want = copyContentOf(t, s)
			noError(t, s.Close())

			_, err = Migrate(t.Context(), database, file, CopyOptions{})
			copyRefused(t, err, fault.AlreadyExists, "--force")
			_, err = Migrate(t.Context(), database, file, CopyOptions{Force: true})
			noError(t, err)
			copyCheck(t, opened(t, file), want, kept)
		})
	}
}
