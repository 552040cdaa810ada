package storage

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/archive"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

func TestBackupRestoresOnEitherBackend(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		kept := copyFill(t, s)
		want, file := copyContentOf(t, s), copyBackup(t, s, BackupOptions{})
		if header, err := archive.ReadHeader(bytes.NewReader(file)); err != nil || header.Encrypted() != opts.Encryption {
			t.Fatalf("the backup of a store with encryption %v: %v", opts.Encryption, err)
		}

		backup, err := OpenBackup(t.Context(), bytes.NewReader(file), Options{Key: opts.Key})
		noError(t, err)
		copyCheck(t, backup, want, kept)
		if backup.Encrypted() != opts.Encryption || backup.PutState(t.Context(), "t", "k", nil) == nil {
			t.Error("an opened backup must be read-only, and as encrypted as the file")
		}
		noError(t, backup.Close())

		for _, kind := range []string{"bbolt", "postgres"} {
			t.Run("to "+kind, func(t *testing.T) {
				to := copyPlace(t, kind, opts.Key)
				forgetful := to
				forgetful.Encryption = false
				loaded := 0
				c, err := Restore(t.Context(), bytes.NewReader(file), forgetful, CopyOptions{Progress: func(n int) { loaded += n }})
				noError(t, err)
				if c.Counts != (Counts{Live: 2, Edges: 1}) || c.Records != backend.LogTile+40-30+4 || c.Encrypted != opts.Encryption || loaded == 0 {
					t.Errorf("copied %+v, with progress %d", c, loaded)
				}
				copyCheck(t, opened(t, to), want, kept)
			})
		}
	})
}

func TestARefusedRestoreChangesNothing(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		other := opened(t, Options{Ephemeral: true, Encryption: opts.Encryption, Key: opts.Key})
		noError(t, other.Update(t.Context(), func(tx *Tx) error {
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
		s := opened(t, opts)
		kept := copyFill(t, s)
		want := copyContentOf(t, s)
		if !opts.Encryption { // it takes a second
			copyRefused(t, restore(file, force), fault.FailedPrecondition, "in use")
		}
		noError(t, s.Close())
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
		s = opened(t, opts)
		copyCheck(t, s, want, kept)
		noError(t, s.Close())

		noError(t, restore(file, force))
		if !slices.Equal(copyContentOf(t, opened(t, opts)), copyContentOf(t, other)) {
			t.Error("--force left something of the old store")
		}
	})
}

func TestRestoreReplacesAFileThatDoesNotOpen(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	kept := copyFill(t, s)
	file, opts := copyBackup(t, s, BackupOptions{}), Options{Dir: t.TempDir()}
	for _, name := range []string{storeFile, storeFile + stagedSuffix} {
		noError(t, os.WriteFile(filepath.Join(opts.Dir, name), []byte(copyNoise(64<<10)), 0o600))
	}
	_, err := Restore(t.Context(), bytes.NewReader(file), opts, CopyOptions{})
	copyRefused(t, err, fault.AlreadyExists, "--force")
	_, err = Restore(t.Context(), bytes.NewReader(file), opts, CopyOptions{Force: true})
	noError(t, err)
	copyCheck(t, opened(t, opts), copyContentOf(t, s), kept)
	if names, _ := copyFiles(t, opts.Dir); len(names) != 1 {
		t.Errorf("the data directory holds %v", names)
	}
}

func TestEncryptingTheBackupOfAPlainStore(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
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
		noError(t, restore(opts))
		if _, content := copyFiles(t, opts.Dir); bytes.Contains(content, []byte(copyMarker)) == encryption {
			t.Errorf("with encryption %v, the restored file is of the other kind", encryption)
		}
		copyCheck(t, opened(t, opts), copyContentOf(t, s), kept)
	}
}

func TestABackupWithoutTheLog(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	copyFill(t, s)
	opts := Options{Dir: t.TempDir()}
	c, err := Restore(t.Context(), bytes.NewReader(copyBackup(t, s, BackupOptions{ExcludeAudit: true})), opts, CopyOptions{
		Record: func(tx *Tx, _ Copied) error { return tx.AppendLog(copyEntry(StreamChanges, 0, "restored")) },
	})
	if err != nil || !c.AuditExcluded || c.Records != 0 || c.Counts.Live != 2 {
		t.Fatal(c, err)
	}
	restored := opened(t, opts)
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
	s := opened(t, Options{Ephemeral: true})
	copyFill(t, s)
	var forged bytes.Buffer
	w, err := archive.NewWriter(&forged, nil)
	noError(t, err)
	noError(t, errors.Join(s.dump(t.Context(), copyForger{w}, false), w.Finish()))
	backup, err := OpenBackup(t.Context(), &forged, Options{})
	noError(t, err)
	defer backup.Close()
	reports, err := backup.VerifyLog(t.Context(), nil)
	noError(t, err)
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
		noError(t, err)
		noError(t, errors.Join(w.Begin(good), write(w), w.Finish()))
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
	oldFile, newFile := copyBackup(t, opened(t, older), BackupOptions{}), copyBackup(t, opened(t, newer), BackupOptions{})
	_, err := Restore(t.Context(), bytes.NewReader(newFile), Options{Dir: t.TempDir()}, CopyOptions{})
	copyRefused(t, err, fault.FailedPrecondition, "newer release")

	opts := Options{Dir: t.TempDir(), migrations: newer.migrations}
	_, err = Restore(t.Context(), bytes.NewReader(oldFile), opts, CopyOptions{})
	noError(t, err)
	opts.ReadOnly = true
	noError(t, opened(t, opts).View(t.Context(), func(r *Reader) error {
		_, err := r.Get("upgraded", "k")
		return err
	}))
}
