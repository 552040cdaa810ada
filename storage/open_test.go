package storage

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// refused opens a store in vain, and checks that no byte of it has changed.
func refused(t *testing.T, opts Options, want string) {
	t.Helper()
	var before []byte
	if opts.URL == "" {
		before = storeBytes(t, opts)
	}
	s, err := Open(t.Context(), opts)
	if err == nil {
		noError(t, s.Close())
	}
	if !strings.Contains(fmt.Sprint(err), want) || fault.KindOf(err) == fault.Internal {
		t.Errorf("Open = %v, want a fault with %q", err, want)
	}
	if opts.URL == "" && !bytes.Equal(before, storeBytes(t, opts)) {
		t.Errorf("the refusal %q changed the store", want)
	}
}

func TestEachMismatchOfEncryptionHasItsOwnRefusal(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		putSamples(t, s, 0, 1)
		noError(t, s.Close())
		with := func(encryption bool, key RootKey) Options {
			return Options{Dir: opts.Dir, URL: opts.URL, Encryption: encryption, Key: key}
		}
		refused(t, with(true, RootKey{}), "there is no key: set CORTEX_ENCRYPTION_KEY")
		if opts.Encryption {
			refused(t, withNewKey(t, opts), "wrong key")
			refused(t, with(true, Passphrase("p")), "with a key, not a passphrase")
			refused(t, with(false, opts.Key), "the store is encrypted, but encryption is off")
		} else {
			refused(t, withNewKey(t, opts), "`cortex security encrypt`")
		}
		if nodes := mustView(t, opened(t, opts), allNodes); len(nodes) != 1 {
			t.Errorf("the store now has %d nodes", len(nodes))
		}
	})
}

func TestAStoreWithAPassphraseCanBeMoved(t *testing.T) {
	opts := Options{Dir: filepath.Join(t.TempDir(), "new", "data"), Encryption: true, Key: Passphrase("correct horse")}
	s := opened(t, opts)
	putSamples(t, s, 0, 1)
	noError(t, s.Close())
	moved := filepath.Join(t.TempDir(), "moved")
	noError(t, os.Rename(opts.Dir, moved))
	opts.Dir = moved
	if nodes := mustView(t, opened(t, opts), allNodes); len(nodes) != 1 {
		t.Errorf("the store has %d nodes", len(nodes))
	}
}

func TestKeyFromEnv(t *testing.T) {
	raw := bytes.Repeat([]byte{0xfb, 0xff}, 16)
	standard := base64.StdEncoding.EncodeToString(raw)
	key, err := ParseKey(standard)
	noError(t, err)
	opts := Options{Dir: t.TempDir(), Encryption: true, Key: key}
	noError(t, opened(t, opts).Close())
	file := filepath.Join(t.TempDir(), "key")
	noError(t, os.WriteFile(file, []byte("\ufeff"+standard+"\r\n"), 0o600))

	for _, c := range []struct{ key, file, passphrase, want string }{
		{key: " \t" + standard + "\n"},
		{key: base64.URLEncoding.EncodeToString(raw)},
		{key: base64.RawURLEncoding.EncodeToString(raw)},
		{key: base64.RawStdEncoding.EncodeToString(raw)},
		{file: file},
		{key: "export CORTEX_ENCRYPTION_KEY=" + standard + "\n"},
		{key: "!" + standard, want: "the key in CORTEX_ENCRYPTION_KEY is not valid base64"},
		{key: base64.StdEncoding.EncodeToString(raw[:16]), want: "wrong length: it is 16 bytes, not 32"},
		{key: " ", want: "wrong length: it is 0 bytes"},
		{file: standard, want: "cannot read the file that CORTEX_ENCRYPTION_KEY_FILE names"},
		{key: standard, passphrase: "p", want: "CORTEX_ENCRYPTION_KEY and CORTEX_ENCRYPTION_PASSPHRASE are set at once"},
		{passphrase: " \n", want: "is blank"},
	} {
		env := map[string]string{"CORTEX_ENCRYPTION_KEY": c.key, "CORTEX_ENCRYPTION_KEY_FILE": c.file, "CORTEX_ENCRYPTION_PASSPHRASE": c.passphrase}
		opts.Key, err = KeyFromEnv(func(name string) string { return env[name] })
		if c.want == "" {
			noError(t, err)
			noError(t, opened(t, opts).Close())
		} else if text := fmt.Sprint(err); !strings.Contains(text, c.want) || strings.Contains(text, standard[:16]) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
	if key, err := KeyFromEnv(func(string) string { return "" }); err != nil || !key.IsZero() {
		t.Errorf("with nothing set: %v, %v", key, err)
	}
}

func TestUpgradesCommitWithTheirRecords(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		noError(t, opened(t, opts).Close())
		step := func(n int, outcome error) migration {
			return func(tx *Tx) error { return errors.Join(tx.PutNode(sampleNode(n)), outcome) }
		}
		later := opts
		later.UpgradeRecord = func(from, to int) LogEntry { return sampleEntry(fmt.Sprintf("upgraded.%d.%d", from, to)) }
		later.migrations = []migration{step(1, nil), step(2, errors.New("interrupted"))}

		reading := later
		reading.ReadOnly = true
		refused(t, reading, "the older format 1")
		if _, err := Open(t.Context(), later); !strings.Contains(fmt.Sprint(err), "from format 2: interrupted") {
			t.Fatalf("Open = %v", err)
		}
		later.migrations = []migration{step(1, errors.New("ran twice")), step(3, nil)}
		s := opened(t, later)
		nodes, records := mustView(t, s, allNodes), logRecords(t, s)
		if s.format != 3 || len(nodes) != 2 || nodes[1].Title != "title 3" || len(records) != 2 ||
			!bytes.Contains(records[0].Data, []byte("upgraded.1.2")) || !bytes.Contains(records[1].Data, []byte("upgraded.2.3")) {
			t.Errorf("format %d, nodes %+v, records %+v", s.format, nodes, records)
		}
		noError(t, s.Close())
		refused(t, opts, "the store has format 3, and this cortex reads only up to format 1")
	})
}

func TestAStoreThatLostItsKeysIsNotTakenForNew(t *testing.T) {
	opts := withNewKey(t, Options{Dir: t.TempDir()})
	s := opened(t, opts)
	putSamples(t, s, 0, 1)
	behindItsBack(t, s, func(backend.Writer) []backend.Write {
		return []backend.Write{{Table: backend.Boot, Key: bootFormat, Delete: true}, {Table: backend.Boot, Key: bootKeyring, Delete: true}}
	})
	noError(t, s.Close())
	refused(t, opts, "is damaged")
}

func TestReadOnlyCreatesAndWritesNothing(t *testing.T) {
	opts := Options{Dir: filepath.Join(t.TempDir(), "data"), ReadOnly: true}
	if _, err := Open(t.Context(), opts); fault.KindOf(err) != fault.NotFound {
		t.Errorf("Open = %v", err)
	}
	if _, err := os.Stat(opts.Dir); err == nil {
		t.Error("it made the directory")
	}
	noError(t, opened(t, Options{Dir: opts.Dir}).Close())
	if err := opened(t, opts).Update(t.Context(), putSample(0)); fault.KindOf(err) != fault.FailedPrecondition {
		t.Errorf("Update = %v", err)
	}
}

func TestAnEphemeralStoreLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"TMPDIR", "TMP"} {
		t.Setenv(name, dir)
	}
	s := opened(t, Options{Dir: filepath.Join(dir, "data"), Ephemeral: true})
	putSamples(t, s, 0, 1)
	noError(t, s.Close())
	if left, _ := os.ReadDir(dir); len(left) != 0 {
		t.Errorf("it left %v", left)
	}
}
