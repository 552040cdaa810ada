package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io"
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

func copyMust(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func copyRefused(t testing.TB, err error, kind fault.Kind, text string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %s with %q", err, kind, text)
	}
}

func copyKey(t testing.TB) RootKey {
	key, err := ParseKey(GenerateKey())
	copyMust(t, err)
	return key
}

// copyPlace returns the Options of a place without a store.
func copyPlace(t testing.TB, kind string, key RootKey) Options {
	opts := Options{Dir: t.TempDir(), Encryption: !key.IsZero(), Key: key}
	if kind == "postgres" {
		opts.URL = pgtest.URL(t)
	}
	return opts
}

func copyEachSetUp(t *testing.T, test func(*testing.T, Options)) {
	for _, kind := range []string{"bbolt", "postgres"} {
		t.Run(kind+"/plain", func(t *testing.T) { test(t, copyPlace(t, kind, RootKey{})) })
		t.Run(kind+"/encrypted", func(t *testing.T) { test(t, copyPlace(t, kind, copyKey(t))) })
	}
}

func copyOpen(t testing.TB, opts Options) *Store {
	t.Helper()
	s, err := Open(t.Context(), opts)
	copyMust(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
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
	copyMust(t, s.Update(t.Context(), func(tx *Tx) error {
		a, errA := copyAddNode(tx, copyMarker)
		b, errB := copyAddNode(tx, "")
		tx.Put("roles", copyMarker, []byte(copyMarker))
		for day := range backend.LogTile + 40 {
			errA = errors.Join(errA, tx.AppendLog(copyEntry(StreamDecisions, day/10, a.String())))
		}
		tx.Attach(a, uuid.New(), []byte(copyMarker))
		return errors.Join(errA, errB, tx.PutEdge(&Edge{ID: uuid.New(), From: a, To: b, Relation: copyMarker, Weight: 1}))
	}))
	copyMust(t, s.Update(t.Context(), func(tx *Tx) (err error) {
		kept, err = tx.Checkpoint()
		return errors.Join(err, tx.AppendLog(copyEntry(StreamChanges, 0, "checkpoint")))
	}))
	_, err := s.PruneLog(t.Context(), StreamDecisions, copyEpoch.AddDate(0, 0, 3), lastSeq, func(LogPrune) LogEntry { return copyEntry(StreamChanges, 0, "prune") })
	copyMust(t, err)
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
	copyMust(t, s.dump(t.Context(), &c, false))
	return c
}

// copyCheck compares a store with the one that copyFill filled, and then uses it.
func copyCheck(t testing.TB, s *Store, want copyContent, kept *Checkpoint) {
	t.Helper()
	if got := copyContentOf(t, s); !slices.Equal(got, want) {
		t.Fatalf("the copy's %d entries differ from the original's %d", len(got), len(want))
	}
	copyMust(t, s.View(t.Context(), func(r *Reader) error {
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
	copyMust(t, err)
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
	copyMust(t, s.Backup(t.Context(), &file, opts))
	return file.Bytes()
}

func copyNoise(n int) string {
	noise := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(noise)
	return string(noise)
}

func copyFiles(t testing.TB, dir string) (names []string, content []byte) {
	entries, err := os.ReadDir(dir)
	copyMust(t, err)
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(dir, e.Name()))
		copyMust(t, err)
		names, content = append(names, e.Name()), append(content, data...)
	}
	return names, content
}

func TestBackupRestoresOnEitherBackend(t *testing.T) {
	copyEachSetUp(t, func(t *testing.T, opts Options) {
		s := copyOpen(t, opts)
		kept := copyFill(t, s)
		want, file := copyContentOf(t, s), copyBackup(t, s, BackupOptions{})
		if header, err := archive.ReadHeader(bytes.NewReader(file)); err != nil || header.Encrypted() != opts.Encryption {
			t.Fatalf("the backup of a store with encryption %v: %v", opts.Encryption, err)
		}

		opened, err := OpenBackup(t.Context(), bytes.NewReader(file), Options{Key: opts.Key})
		copyMust(t, err)
		copyCheck(t, opened, want, kept)
		if opened.Encrypted() != opts.Encryption || opened.PutState(t.Context(), "t", "k", nil) == nil {
			t.Error("an opened backup must be read-only, and as encrypted as the file")
		}
		copyMust(t, opened.Close())

		for _, kind := range []string{"bbolt", "postgres"} {
			t.Run("to "+kind, func(t *testing.T) {
				to := copyPlace(t, kind, opts.Key)
				forgetful := to
				forgetful.Encryption = false
				loaded := 0
				c, err := Restore(t.Context(), bytes.NewReader(file), forgetful, CopyOptions{Progress: func(n int) { loaded += n }})
				copyMust(t, err)
				if c.Counts != (Counts{Live: 2, Edges: 1}) || c.Records != backend.LogTile+40-30+4 || c.Encrypted != opts.Encryption || loaded == 0 {
					t.Errorf("copied %+v, with progress %d", c, loaded)
				}
				copyCheck(t, copyOpen(t, to), want, kept)
			})
		}
	})
}

func TestARefusedRestoreChangesNothing(t *testing.T) {
	copyEachSetUp(t, func(t *testing.T, opts Options) {
		other := copyOpen(t, Options{Ephemeral: true, Encryption: opts.Encryption, Key: opts.Key})
		copyMust(t, other.Update(t.Context(), func(tx *Tx) error {
			_, err := copyAddNode(tx, copyNoise(200<<10))
			return err
		}))
		file := copyBackup(t, other, BackupOptions{})
		restore := func(file []byte, how CopyOptions) error {
			_, err := Restore(t.Context(), bytes.NewReader(file), opts, how)
			return err
		}
		force := CopyOptions{Force: true}

		// Where there was no store, a failure leaves nothing that needs --force.
		copyRefused(t, restore(file[:len(file)-1], CopyOptions{}), fault.DataLoss, "truncated")
		if names, _ := copyFiles(t, opts.Dir); names != nil {
			t.Fatalf("left behind: %v", names)
		}
		s := copyOpen(t, opts)
		kept := copyFill(t, s)
		want := copyContentOf(t, s)
		if !opts.Encryption { // it takes a second
			copyRefused(t, restore(file, force), fault.FailedPrecondition, "in use")
		}
		copyMust(t, s.Close())
		_, before := copyFiles(t, opts.Dir)

		altered := bytes.Clone(file)
		altered[len(file)/2] ^= 1
		copyRefused(t, restore(file, CopyOptions{}), fault.AlreadyExists, "--force")
		copyRefused(t, restore(file[:len(file)-1], force), fault.DataLoss, "truncated")
		copyRefused(t, restore(altered, force), fault.DataLoss, "altered")
		copyRefused(t, restore([]byte("a shopping list"), force), fault.InvalidArgument, "not a Cortex backup")
		unrecorded := CopyOptions{Force: true, Record: func(*Tx, Copied) error { return io.ErrClosedPipe }}
		copyRefused(t, restore(file, unrecorded), fault.Internal, "audit log")

		if _, after := copyFiles(t, opts.Dir); !bytes.Equal(before, after) {
			t.Error("the data directory has changed")
		}
		s = copyOpen(t, opts)
		copyCheck(t, s, want, kept)
		copyMust(t, s.Close())

		copyMust(t, restore(file, force))
		if !slices.Equal(copyContentOf(t, copyOpen(t, opts)), copyContentOf(t, other)) {
			t.Error("--force left something of the old store")
		}
	})
}

func TestRestoreReplacesAFileThatDoesNotOpen(t *testing.T) {
	s := copyOpen(t, Options{Ephemeral: true})
	kept := copyFill(t, s)
	file, opts := copyBackup(t, s, BackupOptions{}), Options{Dir: t.TempDir()}
	for _, name := range []string{storeFile, storeFile + stagedSuffix} {
		copyMust(t, os.WriteFile(filepath.Join(opts.Dir, name), []byte(copyNoise(64<<10)), 0o600))
	}
	_, err := Restore(t.Context(), bytes.NewReader(file), opts, CopyOptions{})
	copyRefused(t, err, fault.AlreadyExists, "--force")
	_, err = Restore(t.Context(), bytes.NewReader(file), opts, CopyOptions{Force: true})
	copyMust(t, err)
	copyCheck(t, copyOpen(t, opts), copyContentOf(t, s), kept)
	if names, _ := copyFiles(t, opts.Dir); len(names) != 1 {
		t.Errorf("the data directory holds %v", names)
	}
}

func TestEncryptingTheBackupOfAPlainStore(t *testing.T) {
	s := copyOpen(t, Options{Ephemeral: true})
	kept := copyFill(t, s)
	plain, key := copyBackup(t, s, BackupOptions{}), copyKey(t)
	_, err := CopyBackup(io.Discard, bytes.NewReader(plain), true, RootKey{})
	copyRefused(t, err, fault.FailedPrecondition, "CORTEX_ENCRYPTION_KEY")
	var file bytes.Buffer
	if encrypted, err := CopyBackup(&file, bytes.NewReader(plain), true, key); err != nil || !encrypted {
		t.Fatal(encrypted, err)
	}
	restore := func(opts Options) error {
		_, err := Restore(t.Context(), bytes.NewReader(file.Bytes()), opts, CopyOptions{})
		return err
	}
	dir := t.TempDir()
	copyRefused(t, restore(Options{Dir: dir}), fault.FailedPrecondition, "there is no key")
	copyRefused(t, restore(Options{Dir: dir, Key: copyKey(t)}), fault.FailedPrecondition, "wrong key")
	copyRefused(t, restore(Options{Dir: dir, Key: Passphrase("x")}), fault.FailedPrecondition, "not a passphrase")
	for _, encryption := range []bool{false, true} {
		opts := Options{Dir: t.TempDir(), Key: key, Encryption: encryption}
		copyMust(t, restore(opts))
		if _, content := copyFiles(t, opts.Dir); bytes.Contains(content, []byte(copyMarker)) == encryption {
			t.Errorf("with encryption %v, the restored file is of the other kind", encryption)
		}
		copyCheck(t, copyOpen(t, opts), copyContentOf(t, s), kept)
	}
}

func TestABackupWithoutTheLog(t *testing.T) {
	s := copyOpen(t, Options{Ephemeral: true})
	copyFill(t, s)
	opts := Options{Dir: t.TempDir()}
	c, err := Restore(t.Context(), bytes.NewReader(copyBackup(t, s, BackupOptions{ExcludeAudit: true})), opts, CopyOptions{
		Record: func(tx *Tx, _ Copied) error { return tx.AppendLog(copyEntry(StreamChanges, 0, "restored")) },
	})
	if err != nil || !c.AuditExcluded || c.Records != 0 || c.Counts.Live != 2 {
		t.Fatal(c, err)
	}
	restored := copyOpen(t, opts)
	for stream, want := range map[string]LogSpan{StreamChanges: {1, 1}, StreamDecisions: {1, 0}} {
		if span := copyVerify(t, restored)[stream]; span != want {
			t.Errorf("%s holds %v", stream, span)
		}
	}
	attachment := func(row string) bool { return strings.HasPrefix(row, fmt.Sprintf("%d ", backend.Attachments)) }
	if slices.ContainsFunc(copyContentOf(t, restored), attachment) || !slices.ContainsFunc(copyContentOf(t, s), attachment) {
		t.Error("old and new values must go with the log")
	}
}

func TestACopyDoesNotLaunderTampering(t *testing.T) {
	s := copyOpen(t, Options{Ephemeral: true})
	copyFill(t, s)
	var forged bytes.Buffer
	w, err := archive.NewWriter(&forged, nil)
	copyMust(t, err)
	copyMust(t, errors.Join(s.dump(t.Context(), copyForger{w}, false), w.Finish()))
	opened, err := OpenBackup(t.Context(), &forged, Options{})
	copyMust(t, err)
	defer opened.Close()
	reports, err := opened.VerifyLog(t.Context(), nil)
	copyMust(t, err)
	if !slices.ContainsFunc(reports, func(r LogReport) bool { return r.Problem != nil && r.Problem.Records == LogSpan{100, 100} }) {
		t.Fatalf("%+v", reports)
	}
}

type copyForger struct{ archive.Sink }

func (f copyForger) Record(stream string, seq uint64, hash, data []byte) error {
	if seq == 100 {
		data = bytes.Replace(data, []byte(copyMarker), []byte("somebody-else"), 1)
	}
	return f.Sink.Record(stream, seq, hash, data)
}

func TestRestoreRefusesWellTaggedNonsense(t *testing.T) {
	good, hash := archive.Manifest{StoreFormat: 1, Secrets: newSecrets()}, make([]byte, 32)
	row := func(w archive.Sink, table backend.Table, key string) error {
		return w.Row(uint8(table), []byte(key), []byte("v"))
	}
	for name, write := range map[string]func(archive.Sink) error{
		"a boot row":       func(w archive.Sink) error { return row(w, backend.Boot, "keyring") },
		"an unknown table": func(w archive.Sink) error { return row(w, 200, "k") },
		"an empty key":     func(w archive.Sink) error { return row(w, backend.Edges, "") },
		"an index value":   func(w archive.Sink) error { return row(w, backend.EdgeIndex, "k") },
		"a repeated key":   func(w archive.Sink) error { return errors.Join(row(w, backend.Edges, "k"), row(w, backend.Edges, "k")) },
		"no stream":        func(w archive.Sink) error { return w.Record("", 1, hash, nil) },
		"a strange stream": func(w archive.Sink) error { return w.Record("x", 1, hash, nil) },
		"record zero":      func(w archive.Sink) error { return w.Record(StreamChanges, 0, hash, nil) },
		"a short hash":     func(w archive.Sink) error { return w.Record(StreamChanges, 1, hash[1:], nil) },
	} {
		var file bytes.Buffer
		w, err := archive.NewWriter(&file, nil)
		copyMust(t, err)
		copyMust(t, errors.Join(w.Begin(good), write(w), w.Finish()))
		if _, err = OpenBackup(t.Context(), &file, Options{}); fault.KindOf(err) != fault.DataLoss {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestRestoreUpgradesAnOlderFormatAndRefusesANewer(t *testing.T) {
	older, newer := Options{Ephemeral: true}, Options{Ephemeral: true, migrations: append(slices.Clone(migrations), func(tx *Tx) error {
		tx.Put("upgraded", "k", []byte("v"))
		return nil
	})}
	oldFile, newFile := copyBackup(t, copyOpen(t, older), BackupOptions{}), copyBackup(t, copyOpen(t, newer), BackupOptions{})
	_, err := Restore(t.Context(), bytes.NewReader(newFile), Options{Dir: t.TempDir()}, CopyOptions{})
	copyRefused(t, err, fault.FailedPrecondition, "newer release")

	opts := Options{Dir: t.TempDir(), migrations: newer.migrations}
	_, err = Restore(t.Context(), bytes.NewReader(oldFile), opts, CopyOptions{})
	copyMust(t, err)
	opts.ReadOnly = true
	copyMust(t, copyOpen(t, opts).View(t.Context(), func(r *Reader) error {
		_, err := r.Get("upgraded", "k")
		return err
	}))
}

func TestCompactDropsWhatWasDeleted(t *testing.T) {
	const secret = "a-body-that-was-hard-deleted"
	copyEachSetUp(t, func(t *testing.T, opts Options) {
		s := copyOpen(t, opts)
		kept := copyFill(t, s)
		var id uuid.UUID
		copyMust(t, s.Update(t.Context(), func(tx *Tx) (err error) {
			id, err = copyAddNode(tx, secret+copyNoise(4<<20))
			return err
		}))
		copyMust(t, s.Update(t.Context(), func(tx *Tx) error {
			return errors.Join(tx.DeleteNode(id), tx.AppendLog(copyEntry(StreamChanges, 0, "gone")))
		}))
		want := copyContentOf(t, s)
		copyMust(t, s.Close())
		if _, content := copyFiles(t, opts.Dir); opts.URL == "" && !opts.Encryption && !bytes.Contains(content, []byte(secret)) {
			t.Fatal("the freed pages no longer hold the body, so this test shows nothing")
		}

		c, err := Compact(t.Context(), opts, CopyOptions{})
		copyMust(t, err)
		if c.Size > c.SizeBefore/2 {
			t.Errorf("from %d bytes to %d", c.SizeBefore, c.Size)
		}
		if _, content := copyFiles(t, opts.Dir); bytes.Contains(content, []byte(secret)) {
			t.Error("the deleted body is still on disk")
		}
		copyCheck(t, copyOpen(t, opts), want, kept)
	})
}

func TestMigrateThereAndBack(t *testing.T) {
	for name, key := range map[string]RootKey{"plain": {}, "encrypted": copyKey(t)} {
		t.Run(name, func(t *testing.T) {
			file, database := copyPlace(t, "bbolt", key), copyPlace(t, "postgres", key)
			_, err := Migrate(t.Context(), database, file, CopyOptions{})
			copyRefused(t, err, fault.NotFound, "no Cortex store")
			s := copyOpen(t, file)
			kept := copyFill(t, s)
			want := copyContentOf(t, s)
			copyMust(t, s.Close())

			_, err = Migrate(t.Context(), file, database, CopyOptions{})
			copyMust(t, err)
			s = copyOpen(t, database)
			copyCheck(t, s, want, kept)
			copyMust(t, s.Update(t.Context(), func(tx *Tx) error { return tx.AppendLog(copyEntry(StreamDecisions, 99, "later")) }))
			want = copyContentOf(t, s)
			copyMust(t, s.Close())

			_, err = Migrate(t.Context(), database, file, CopyOptions{})
			copyRefused(t, err, fault.AlreadyExists, "--force")
			_, err = Migrate(t.Context(), database, file, CopyOptions{Force: true})
			copyMust(t, err)
			copyCheck(t, copyOpen(t, file), want, kept)
		})
	}
}
