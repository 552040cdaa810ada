package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/sdk/client"
	"github.com/cortex-host/cortex/testplugins"
)

// securitySite is a host whose data, temporary files and backups lie apart from
// the files that the test itself writes.
type securitySite struct {
	*backupSite
	// markers has one text for each field that a user can fill.
	markers []string
	module  []byte
}

func newSecuritySite(t *testing.T, url string, encryption bool) *securitySite {
	s := &securitySite{backupSite: newBackupSite(t, url)}
	for _, dir := range []string{"tmp", "backups"} {
		s.must(os.Mkdir(filepath.Join(s.dir, dir), 0o700))
	}
	tmp := filepath.Join(s.dir, "tmp")
	// The compile cache is the default one, in the data directory.
	s.env = append(s.env, "CORTEX_CACHE_DIR=", "TMPDIR="+tmp, "TMP="+tmp)
	s.configure(encryption)
	return s
}

func (s *securitySite) configure(encryption bool) {
	s.write("cortex.toml", fmt.Sprintf(`
[security]
encryption = %v
[audit]
decisions = "durable"
[[access.namespaces]]
name = %q
agents = [%q]
`, encryption, s.mark("confignamespace"), s.mark("configagent")))
}

// mark returns a field's marker, which survives lower-casing and is a valid name.
func (s *securitySite) mark(field string) string {
	marker := "zq" + field + "qz"
	if !slices.Contains(s.markers, marker) {
		s.markers = append(s.markers, marker)
	}
	return marker
}

func (s *securitySite) write(name, text string) string {
	s.must(os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
	return name
}

// run runs a command line, in which <field> stands for that field's marker.
func (s *securitySite) run(line string, more ...string) (id string) {
	s.Helper()
	cmd := s.command(append(strings.Fields(s.fill(line)), append(more, "--format", "json")...)...)
	var result struct{ ID string }
	_ = json.Unmarshal([]byte(output(s, cmd)), &result) // Not every result has an id.
	return result.ID
}

// refuse is run for a command that fails or is denied, and is logged all the same.
func (s *securitySite) refuse(line string) {
	s.Helper()
	out, err := s.command(strings.Fields(s.fill(line))...).CombinedOutput()
	if exit, ok := err.(*exec.ExitError); !ok || exit.ExitCode() == 2 { //nolint:errorlint // Nothing wraps it.
		s.Fatalf("%s: %v\n%s", line, err, out)
	}
}

func (s *securitySite) fill(text string) string {
	for {
		before, rest, found := strings.Cut(text, "<")
		if !found {
			return text
		}
		field, after, _ := strings.Cut(rest, ">")
		text = before + s.mark(field) + after
	}
}

func (s *securitySite) plant(h *hostProcess) {
	node := s.run(`node create --kind <kind> --title <title> --body <body> --tag <tag> --meta <metakey>=<metavalue>
		--namespace <namespace> --collection <collection> --owner <owner> --reason <reason>`)
	other := s.run("--agent <agent> node create --kind fact --title <oldtitle> --body <oldbody>")
	s.run("node update --title <newtitle> --body <newbody>", other)
	s.run("edge create --relation <relation>", node, other)
	s.run("node delete", s.run("node create --kind fact --title <deleted>"))
	s.run("import", s.write("in.jsonl", s.fill(`{"type":"node","kind":"<importkind>","title":"<importtitle>","metadata":{"k":"<importmeta>"}}`)))
	s.run("role assign <rolesubject> <role> --reason <rolereason>")
	s.run("role disable <disabled>")
	s.run("token create --agent <tokenagent>")
	s.run("grant create --subject <grantsubject> --action <grantaction> --resource <granttype>/<grantid> --channel <channel> --session <session>")
	s.run("grant create --relationship <relationship> --tag <granttag> --action read --resource r")
	s.run("request deny --reason <answer>", s.run("--agent <requester> request create --action <requestaction> --resource <requesttype> --reason <requestreason>"))
	s.run(`audit record --operation <app>.<operation> --target <target> --status failure --code <code> --message <message>
		--details {"<detailkey>":"<detailvalue>"}`)
	s.refuse(`check --subject <subject> --subject-type <subjecttype> --subject-attr <sattr>=<svalue> --action <action> --action-attr a=<avalue>
		--resource <resourcetype>/<resourceid> --owner <resourceowner> --attr <rattr>=<rvalue> --context <contextkey>=<contextvalue>`)
	s.refuse("--agent <intruder> role assign a b")
	s.run("audit list --actor <auditfilter>")

	s.run("plugin load rbac roles --reason <loadreason> --plugin-config",
		s.write("roles.json", s.fill(`{"roles":{"<policyrole>":{"grants":{"<policycollection>":["read"]}}}}`)))
	s.module = testplugins.Decide(abi.Decision{Effect: abi.Allow, Code: "ok", Reason: s.mark("module")})
	s.run("plugin load rbac", s.write(s.mark("filename")+".wasm", string(s.module)))
	s.run("check --subject a --action b --resource c")

	labels := client.Labels{RequestID: s.mark("requestid"), CorrelationID: s.mark("correlation")}
	_, err := storageOperator(s.T, s.dir, h).CreateNode(client.Label(s.Context(), labels), &cortexv1.Node{Kind: "fact", Title: "labelled"})
	s.must(err)
}

// showing returns the markers that some file's name or content holds, as they
// are, in hex or in base64. A cache entry for the module counts as one.
func (s *securitySite) showing() (found []string) {
	var all bytes.Buffer
	for _, dir := range []string{"data", "tmp", "backups"} {
		s.must(filepath.WalkDir(filepath.Join(s.dir, dir), func(path string, entry fs.DirEntry, err error) error {
			all.WriteString(path)
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := os.ReadFile(path)
			// The stock module's native code is large, and is nobody's secret.
			if !strings.HasPrefix(path, filepath.Join(s.dir, "data", "cache")) || len(content) < 1<<20 {
				all.Write(content)
			}
			return err
		}))
	}
	if s.opts.URL != "" {
		// Every row of every table as text, in which bytes are hex.
		conn := pgtest.Connect(s, s.opts.URL)
		for _, table := range pgtest.Value[[]string](s, conn, `SELECT array_agg(format('%I.%I', schemaname, tablename)) FROM pg_tables WHERE schemaname = 'cortex'`) {
			all.WriteString(pgtest.Value[string](s, conn, "SELECT coalesce(string_agg(t::text, ' '), '') FROM "+table+" t"))
		}
	}
	for _, marker := range s.markers {
		forms := []string{marker, hex.EncodeToString([]byte(marker))}
		for shift := range 3 {
			encoded := base64.RawStdEncoding.EncodeToString([]byte(marker[shift:]))
			forms = append(forms, encoded[:len(encoded)-1])
		}
		if slices.ContainsFunc(forms, func(form string) bool { return len(form) >= 7 && bytes.Contains(all.Bytes(), []byte(form)) }) {
			found = append(found, marker)
		}
	}
	if bytes.Contains(all.Bytes(), fmt.Appendf(nil, "cache%c%x", filepath.Separator, sha256.Sum256(s.module))) {
		found = append(found, "the module's compile cache")
	}
	return found
}

func (s *securitySite) expectNothingShows(when string) {
	s.Helper()
	if found := s.showing(); found != nil {
		s.Errorf("%s, these show: %s", when, found)
	}
}

func TestNoMarkerShowsInAnEncryptedStore(t *testing.T) {
	t.Parallel()
	s := newSecuritySite(t, "", true)
	h := startHost(t, s.command(freePorts...))
	s.plant(h)
	output(t, s.command("backup", "backups/running.bak"))
	s.expectNothingShows("while running")
	h.Kill()
	s.expectNothingShows("after SIGKILL")

	h = startHost(t, s.command(freePorts...))
	output(t, s.command("security", "rotate-key", "--wait"))
	s.expectNothingShows("after rotation")
	s.must(h.Stop())
	output(t, s.command("backup", "backups/stopped.bak"))
	output(t, s.command("audit", "verify", "--backup", "backups/stopped.bak"))
	output(t, s.command("compact"))
	s.expectNothingShows("after a backup, its verification and compaction")
}

// The plain store is also the proof that the search above can find each marker.
func TestEveryMarkerShowsInAPlainStoreUntilItIsEncrypted(t *testing.T) {
	t.Run("bbolt", func(t *testing.T) { securityConvert(newSecuritySite(t, "", false)) })
	t.Run("postgres", func(t *testing.T) { securityConvert(newSecuritySite(t, pgtest.URL(t), false)) })
}

func securityConvert(s *securitySite) {
	t := s.T
	h := startHost(t, s.command(freePorts...))
	s.plant(h)
	output(t, s.command("backup", "--encrypt", "backups/plain.bak"))
	h.Kill()
	found := s.showing()
	for _, marker := range append(slices.Clone(s.markers), "the module's compile cache") {
		if !slices.Contains(found, marker) {
			t.Errorf("%s does not show even without encryption, so the test proves nothing of it", marker)
		}
	}

	// The database takes a moment to notice that a host has died.
	testkit.Eventually(t, "the store is encrypted", func() bool {
		out, err := s.command("security", "encrypt").CombinedOutput()
		if err != nil && (s.opts.URL == "" || !bytes.Contains(out, []byte("stop"))) {
			t.Fatalf("%v: %s", err, out)
		}
		return err == nil
	})
	s.expectNothingShows("after encrypt")
	s.configure(true)
	startHost(t, s.command(freePorts...))
	s.run("--agent <agent> node create --kind <kind> --title <title> --tag <tag>")
	s.expectNothingShows("after the next start")
}
