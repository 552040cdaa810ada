package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
)

var backupNewFixtures = flag.String("new-backups", "", "write backups and database dumps of the stores in this folder of testdata/stores")

// backupFixtures are copies of the store fixtures, whose answers they share. A
// .sql.gz is pg_dump's output for that store in PostgreSQL.
var backupFixtures = []struct {
	file, store, key string
	flags            []string
}{
	{file: "plain.bak", store: "plain"},
	{file: "key.bak", store: "key"},
	{file: "passphrase.bak", store: "passphrase"},
	{file: "plain-encrypted.bak", store: "plain", key: storageForms["key"], flags: []string{"--encrypt"}},
	{file: "plain-without-audit.bak", store: "plain", flags: []string{"--exclude-audit"}},
	{file: "plain.sql.gz", store: "plain"},
	{file: "key.sql.gz", store: "key"},
}

// Never change or remove a fixture: it stands for the backups that users have.
// A release with a new format adds its own, with -new-backups.
func TestBackupsAndDatabasesOfEveryReleaseOpen(t *testing.T) {
	stores := filepath.Join(sourceDir, "testdata", "stores")
	for _, f := range backupFixtures {
		site := func(t *testing.T) *backupSite {
			s := storageFixtureSite(t, f.store)
			if f.key != "" {
				s.env = append(s.env, f.key)
			}
			if strings.HasSuffix(f.file, ".sql.gz") {
				s.opts.URL = pgtest.URL(t)
				s.env = append(s.env, "CORTEX_DATABASE_URL="+s.opts.URL)
			}
			return s
		}
		if *backupNewFixtures != "" {
			dir := filepath.Join(stores, *backupNewFixtures)
			site(t).writeFixture(filepath.Join(dir, f.store+".db.gz"), filepath.Join(dir, f.file), f.flags)
		}
		paths, _ := filepath.Glob(filepath.Join(stores, "*", f.file))
		if len(paths) == 0 {
			t.Errorf("there is no fixture %s", f.file)
		}
		for _, path := range paths {
			t.Run(filepath.Base(filepath.Dir(path))+"/"+f.file, func(t *testing.T) {
				t.Parallel()
				site(t).openFixture(path, filepath.Join(filepath.Dir(path), f.store))
			})
		}
	}
}

func (s *backupSite) openFixture(path, original string) {
	if s.opts.URL != "" {
		pgtest.Exec(s, s.opts.URL, string(s.gunzip(path)))
	} else if said := output(s, s.command("restore", path, "--format", "json")); strings.Contains(said, `"audit_excluded": true`) {
		if !strings.Contains(said, `"deleted_nodes": 1,`) || !strings.Contains(path, "without-audit") {
			s.Error(said)
		}
		output(s, s.command("audit", "verify"))
		return
	}
	golden, err := os.ReadFile(original + ".json")
	s.must(err)
	var want map[string]any
	s.must(json.Unmarshal(golden, &want))

	s.env = append(s.env, "CORTEX_ADDR="+startHost(s, s.command(freePorts...)).GRPCAddr)
	for name, got := range storageAnswers(s) {
		if !storageCovers(got, want[name]) {
			s.Errorf("%s:\n got %v\nwant %v", name, got, want[name])
		}
	}
	output(s, s.command("node", "create", "--kind", "fact", "--title", "written by this release"))
	output(s, s.command("audit", "verify", "--checkpoint", original+".checkpoint"))
}

func (s *backupSite) writeFixture(store, path string, flags []string) {
	if _, err := os.Stat(path); err == nil {
		s.Fatalf("%s exists", path)
	}
	s.must(os.Mkdir(filepath.Join(s.dir, "data"), 0o700))
	s.must(os.WriteFile(filepath.Join(s.dir, "data", "cortex.db"), s.gunzip(store), 0o600))
	if s.opts.URL == "" {
		output(s, s.command(append([]string{"backup", path}, flags...)...))
		return
	}
	output(s, s.command("migrate", "--to", "postgres"))
	dump := output(s, exec.CommandContext(s.Context(), testkit.Program(s, "pg_dump"), "--no-owner", "--rows-per-insert=1000", s.opts.URL))
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	// Lines that start with a backslash are for psql, not the server.
	_, err := io.WriteString(packer, regexp.MustCompile(`(?m)^\\.*$`).ReplaceAllString(dump, ""))
	s.must(err)
	s.must(packer.Close())
	s.must(os.WriteFile(path, packed.Bytes(), 0o600))
}

func (s *backupSite) gunzip(path string) []byte {
	packed, err := os.ReadFile(path)
	s.must(err)
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	s.must(err)
	data, err := io.ReadAll(unpacker)
	s.must(err)
	return data
}
