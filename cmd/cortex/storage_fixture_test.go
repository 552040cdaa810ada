package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/testplugins"
)

var storageNewFixtures = flag.String("new-stores", "", "write store fixtures to this new folder of testdata/stores")

// storageForms gives the key of each form of store. These keys protect nothing else.
var storageForms = map[string]string{
	"plain":      "",
	"key":        "CORTEX_ENCRYPTION_KEY=" + strings.Repeat("A", 43),
	"passphrase": "CORTEX_ENCRYPTION_PASSPHRASE=a fixture's passphrase",
}

func storageFixtureSite(t *testing.T, form string) *backupSite {
	s := &backupSite{T: t, dir: t.TempDir()}
	// However old a fixture gets, nothing in it expires.
	config := "[retention]\ngrace_days = 36500\n[audit.retention]\nchanges = 0\ndecisions = 0\ngrants = 0\nrequests = 0\n"
	if key := storageForms[form]; key != "" {
		s.env, config = []string{key}, config+"[security]\nencryption = true\n"
	}
	s.must(os.WriteFile(filepath.Join(s.dir, "cortex.toml"), []byte(config), 0o600))
	return s
}

// storageQuestions are what a fixture must go on answering as it first did.
var storageQuestions = map[string][]string{
	"nodes":   {"node", "list", "--kind", "fact", "--tag", "b", "--namespace", "team", "--owner", "kai"},
	"deleted": {"node", "list", "--deleted"},
	"edges":   {"edge", "list", "00000000-0000-7000-8000-000000000002"},
	"roles":   {"role", "list"},
	"grants":  {"grant", "list"},
	"tokens":  {"token", "list"},
	"plugins": {"plugin", "history", "rbac"},
	"changes": {"audit", "list", "--node", "00000000-0000-7000-8000-000000000001", "--stream", "changes"},
}

// storageEvents is enough nodes for their records to fill a packed block of the log.
const storageEvents = 260

func storageAnswers(s *backupSite) map[string]any {
	if n := strings.Count(output(s, s.command("node", "list", "--kind", "event", "--limit", "0")), "number "); n != storageEvents {
		s.Fatalf("the store has %d events, want %d", n, storageEvents)
	}
	answers := map[string]any{}
	for name, args := range storageQuestions {
		var answer []any
		s.must(json.Unmarshal([]byte(output(s, s.command(append(slices.Clone(args), "--format", "json")...))), &answer))
		if answers[name] = answer; len(answer) == 0 {
			s.Fatalf("%v finds nothing", args)
		}
	}
	return answers
}

// storageCovers reports whether got has all of want. A release may add fields.
func storageCovers(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		fields, _ := got.(map[string]any)
		for name := range want {
			if !storageCovers(fields[name], want[name]) {
				return false
			}
		}
		return true
	case []any:
		items, _ := got.([]any)
		return slices.EqualFunc(items, want, storageCovers)
	default:
		return reflect.DeepEqual(got, want)
	}
}

// Never change or remove a fixture: it stands for the stores that users have.
// A release with a new format adds its own, with -new-stores.
func TestStoresOfEveryReleaseOpen(t *testing.T) {
	for form := range storageForms {
		if *storageNewFixtures != "" {
			storageWriteFixture(storageFixtureSite(t, form), form, filepath.Join(sourceDir, "testdata", "stores", *storageNewFixtures))
		}
		paths, _ := filepath.Glob(filepath.Join(sourceDir, "testdata", "stores", "*", form+".db.gz"))
		if len(paths) == 0 {
			t.Errorf("there is no fixture of the form %s", form)
		}
		for _, path := range paths {
			t.Run(filepath.Base(filepath.Dir(path))+"/"+form, func(t *testing.T) {
				t.Parallel()
				storageOpenFixture(storageFixtureSite(t, form), strings.TrimSuffix(path, ".db.gz"))
			})
		}
	}
}

func storageOpenFixture(s *backupSite, base string) {
	packed, err := os.ReadFile(base + ".db.gz")
	s.must(err)
	unpacker, err := gzip.NewReader(bytes.NewReader(packed))
	s.must(err)
	store, err := io.ReadAll(unpacker)
	s.must(err)
	s.must(os.Mkdir(filepath.Join(s.dir, "data"), 0o700))
	s.must(os.WriteFile(filepath.Join(s.dir, "data", "cortex.db"), store, 0o600))
	golden, err := os.ReadFile(base + ".json")
	s.must(err)
	var want map[string]any
	s.must(json.Unmarshal(golden, &want))

	startHost(s, s.command(freePorts...))
	for name, got := range storageAnswers(s) {
		if !storageCovers(got, want[name]) {
			s.Errorf("%s:\n got %v\nwant %v", name, got, want[name])
		}
	}
	output(s, s.command("check", "--subject", "anyone", "--action", "read", "--resource", "anything"))
	output(s, s.command("node", "create", "--kind", "fact", "--title", "written by this release"))
	output(s, s.command("audit", "verify", "--checkpoint", base+".checkpoint"))
}

func storageWriteFixture(s *backupSite, form, dir string) {
	h := startHost(s, s.command(freePorts...))
	s.must(os.WriteFile(filepath.Join(s.dir, "allow.wasm"), testplugins.Allow(), 0o600))
	many := []byte("kind,title\n")
	for i := range storageEvents {
		many = fmt.Appendf(many, "event,number %d\n", i)
	}
	s.must(os.WriteFile(filepath.Join(s.dir, "many.csv"), many, 0o600))
	const script = `import many.csv
		node create --id #1 --kind fact --title one --body größer --tag a --tag b --meta k=v --importance 0.25 --namespace team --owner kai
		node create --id #2 --kind fact --title two --tag b
		node create --id #3 --kind fact --title three
		node update #1 --title first
		node delete #3
		edge create #1 #2 --relation supports --weight 0.5
		role assign kai reader
		grant create --subject kai --action read --resource reports
		token create --agent kai
		plugin load rbac allow.wasm
		check --subject kai --action read --resource reports`
	for line := range strings.Lines(strings.ReplaceAll(script, "#", "00000000-0000-7000-8000-00000000000")) {
		output(s, s.command(strings.Fields(line)...))
	}
	if form == "key" {
		output(s, s.command("security", "rotate-key", "--wait"))
	}
	golden, err := json.MarshalIndent(storageAnswers(s), "", " ")
	s.must(err)
	checkpoint := output(s, s.command("audit", "checkpoint"))
	if form == "passphrase" {
		s.must(h.Stop())
		output(s, s.command("compact"))
	} else {
		h.Kill() // This leaves commits in the journal.
	}

	store, err := os.ReadFile(filepath.Join(s.dir, "data", "cortex.db"))
	s.must(err)
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err = packer.Write(store)
	s.must(err)
	s.must(packer.Close())
	s.must(os.MkdirAll(dir, 0o750))
	for ending, content := range map[string][]byte{".db.gz": packed.Bytes(), ".json": append(golden, '\n'), ".checkpoint": []byte(checkpoint)} {
		file, err := os.OpenFile(filepath.Join(dir, form+ending), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		s.must(err)
		_, err = file.Write(content)
		s.must(err)
		s.must(file.Close())
	}
}
