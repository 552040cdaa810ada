package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

// backupSite is a folder with a store, and the way to run commands on it.
type backupSite struct {
	*testing.T
	dir  string
	opts storage.Options
	env  []string
}

func newBackupSite(t *testing.T, url string) *backupSite {
	dir, key := t.TempDir(), storage.GenerateKey()
	s := &backupSite{T: t, dir: dir, env: []string{"CORTEX_ENCRYPTION_KEY=" + key, "CORTEX_DATABASE_URL=" + url}}
	root, err := storage.ParseKey(key)
	s.must(err)
	s.opts = storage.Options{Dir: filepath.Join(dir, "data"), URL: url, Encryption: true, Key: root}
	s.must(os.WriteFile(filepath.Join(dir, "cortex.toml"), []byte("[security]\nencryption = true\n"), 0o600))
	return s
}

func (s *backupSite) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *backupSite) command(args ...string) *exec.Cmd {
	cmd := command(s, s.dir, args...)
	cmd.Env = append(cmd.Env, s.env...)
	return cmd
}

// add stores nodes of 64 KiB that do not compress.
func (s *backupSite) add(nodes int) {
	store, err := storage.Open(s.Context(), s.opts)
	s.must(err)
	noise, body := rand.NewChaCha8([32]byte{byte(nodes)}), make([]byte, 64<<10)
	s.must(store.Update(s.Context(), func(tx *storage.Tx) (err error) {
		for i := 0; i < nodes && err == nil; i++ {
			_, _ = noise.Read(body)
			n := storage.Node{Header: storage.Header{ID: uuid.New(), Kind: "fact", Version: 1}, Body: string(body)}
			record := fmt.Appendf(nil, `{"id":%q,"time":%q,"target":%q}`, uuid.New(), time.Now().Format(time.RFC3339), n.ID)
			err = errors.Join(tx.PutNode(&n), tx.AppendLog(storage.LogEntry{Stream: storage.StreamChanges, Record: record}))
		}
		return err
	}))
	s.must(store.Close())
}

// digest opens every node of the store, and verifies its log.
func (s *backupSite) digest() string {
	s.Helper()
	var store *storage.Store
	var err error
	// The database takes a moment to notice that a command has died.
	testkit.Eventually(s, "the store opens", func() bool {
		store, err = storage.Open(s.Context(), s.opts)
		return s.opts.URL == "" || err == nil
	})
	s.must(err)
	return s.digestOf(store)
}

func (s *backupSite) digestOf(store *storage.Store) string {
	s.Helper()
	defer store.Close()
	sum := sha256.New()
	s.must(store.View(s.Context(), func(r *storage.Reader) error {
		headers, err := r.Headers(storage.NodeQuery{Limit: 1000})
		s.must(err)
		nodes, err := r.Nodes(headers)
		for _, n := range nodes {
			sum.Write(append(n.ID[:], n.Body...))
		}
		return err
	}))
	reports, err := store.VerifyLog(s.Context(), nil)
	s.must(err)
	for _, report := range reports {
		if report.Problem != nil {
			s.Fatal(report.Problem)
		}
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}

func (s *backupSite) digestOfBackup(name string) string {
	s.Helper()
	file, err := os.ReadFile(filepath.Join(s.dir, name))
	s.must(err)
	store, err := storage.OpenBackup(s.Context(), bytes.NewReader(file), s.opts)
	s.must(err)
	return s.digestOf(store)
}

// killAt runs a command and sends SIGKILL once due reports true. It reports
// whether the command was still running then.
func (s *backupSite) killAt(due func() bool, args ...string) (killed bool) {
	s.Helper()
	cmd, said, exited := s.command(args...), &sharedBuffer{}, make(chan struct{})
	cmd.Stderr = said
	s.must(cmd.Start())
	go func() {
		_ = cmd.Wait() // ProcessState keeps the result
		close(exited)
	}()
	for running := true; running && !due(); {
		select {
		case <-exited:
			running = false
		case <-time.After(200 * time.Microsecond):
		}
	}
	_ = cmd.Process.Kill()
	<-exited
	if cmd.ProcessState.ExitCode() > 0 {
		s.Fatalf("%v: %s", args, said)
	}
	return !cmd.ProcessState.Success()
}

// killThroughout kills a command at each of some moments, and calls check after
// each run. A moment may be missed, but not all of them again and again.
func (s *backupSite) killThroughout(moments func() []func() bool, check func(), args ...string) {
	s.Helper()
	for range 10 {
		hit := false
		for i := range moments() {
			hit = s.killAt(moments()[i], args...) || hit
			check()
		}
		if hit {
			return
		}
	}
	s.Fatalf("%v always ended before it could be killed", args)
}

// growth gives the moments at which a new file that matches a pattern appears,
// and at which it has passed 1 MiB and 6 MiB.
func (s *backupSite) growth(pattern string) func() []func() bool {
	return func() (moments []func() bool) {
		began := time.Now()
		for _, size := range []int64{0, 1 << 20, 6 << 20} {
			moments = append(moments, func() bool {
				paths, _ := filepath.Glob(filepath.Join(s.dir, pattern))
				for _, path := range paths {
					if info, err := os.Stat(path); err == nil && info.Size() >= size && info.ModTime().After(began) {
						return true
					}
				}
				return false
			})
		}
		return moments
	}
}

// loading gives the moments at which a command has begun to replace the
// database's store, and at which it has written bodies.
func (s *backupSite) loading(url string) func() []func() bool {
	conn := pgtest.Connect(s, url)
	locked := func(table, mode string) func() bool {
		return func() bool {
			return pgtest.Value[bool](s, conn, `SELECT EXISTS (SELECT FROM pg_locks WHERE relation = to_regclass($1) AND mode = $2 AND granted
				AND database = (SELECT oid FROM pg_database WHERE datname = current_database()))`, table, mode)
		}
	}
	return func() []func() bool {
		testkit.Eventually(s, "the last command's locks are gone", func() bool { return !locked("cortex.boot", "AccessExclusiveLock")() })
		return []func() bool{locked("cortex.boot", "AccessExclusiveLock"), locked("cortex.node_bodies", "RowExclusiveLock")}
	}
}

const backupNodes = 160

func TestKillDuringBackupRestoreAndCompact(t *testing.T) {
	for _, backend := range []string{"bbolt", "postgres"} {
		t.Run(backend, func(t *testing.T) {
			var s *backupSite
			var staging func() []func() bool
			if backend == "postgres" {
				s = newBackupSite(t, pgtest.URL(t))
				staging = s.loading(s.opts.URL)
			} else {
				s = newBackupSite(t, "")
				staging = s.growth("data/cortex.db.new")
			}
			s.add(backupNodes)
			older := s.digest()
			output(t, s.command("backup", "older.bak"))
			output(t, s.command("backup", "nightly.bak"))
			s.add(1)
			newer := s.digest()
			wantOneOf := func(what, got string, want ...string) {
				t.Helper()
				if !slices.Contains(want, got) {
					t.Fatalf("%s is neither as it was nor as it should become", what)
				}
			}
			unchanged := func() { wantOneOf("the store", s.digest(), newer) }

			s.killThroughout(s.growth(".nightly.bak.partial-*"), func() {
				unchanged()
				wantOneOf("the backup", s.digestOfBackup("nightly.bak"), older, newer)
			}, "backup", "nightly.bak")
			s.killThroughout(staging, unchanged, "compact")
			s.killThroughout(staging, func() { wantOneOf("the store", s.digest(), older, newer) }, "restore", "--force", "older.bak")

			output(t, s.command("restore", "--force", "older.bak"))
			wantOneOf("the store", s.digest(), older)
			if _, err := os.Stat(filepath.Join(s.opts.Dir, "cortex.db.new")); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("an earlier attempt's file is still there: %v", err)
			}
		})
	}
}

func TestKillDuringMigrate(t *testing.T) {
	url := pgtest.URL(t)
	s := newBackupSite(t, url)
	database := *s
	s.opts.URL = ""
	s.add(backupNodes)
	database.add(1)
	moved, replaced := s.digest(), database.digest()
	s.killThroughout(s.loading(url), func() {
		if got := database.digest(); s.digest() != moved || got != moved && got != replaced {
			t.Fatal("a store is neither as it was nor as it should become")
		}
	}, "migrate", "--to", "postgres", "--force")
}

func TestKillTheHostDuringABackup(t *testing.T) {
	s := newBackupSite(t, "")
	s.add(2 * backupNodes) // more than gRPC's window lets a host send ahead
	want := s.digest()
	h := startHost(t, s.command(freePorts...))
	s.env = append(s.env, "CORTEX_ADDR="+h.GRPCAddr)
	backup := s.command("backup", "-")
	out, err := backup.StdoutPipe()
	s.must(err)
	s.must(backup.Start())
	var file bytes.Buffer
	_, err = io.CopyN(&file, out, 1<<10)
	s.must(err)
	// Nobody reads the backup, and writers do not notice.
	output(t, s.command("role", "assign", "kai", "reader"))
	h.Kill()
	_, err = io.Copy(&file, out)
	s.must(err)
	if backup.Wait() == nil {
		t.Error("the backup claims success")
	}
	if _, err := storage.OpenBackup(t.Context(), &file, s.opts); err == nil || !strings.Contains(err.Error(), "truncated") {
		t.Errorf("what was received opens: %v", err)
	}
	if spools, _ := filepath.Glob(filepath.Join(s.opts.Dir, "cortex-spool-*")); s.digest() != want || spools != nil {
		t.Errorf("the store has changed, or these are left: %v", spools)
	}
}
