package sandbox

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/testplugins"
)

// start is one life of a host with a cache in dir. It returns the host's log.
func start(t *testing.T, dir string, spec Spec) string {
	t.Helper()
	var log bytes.Buffer
	r := NewRuntime(Options{CacheDir: dir, Logger: hclog.New(&hclog.LoggerOptions{Output: &log})})
	defer r.Close()
	if spec.Module == nil {
		spec.Module = testplugins.Allow()
	}
	p := load(t, r, spec)
	defer p.Close()
	wantAllow(t, p, "kai")
	return log.String()
}

func codeFiles(t *testing.T, dir string) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "*", "*", strings.Repeat("?", 64)))
	must(t, err)
	return files
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantHit checks that the next start reads the one file in dir and leaves it be.
func wantHit(t *testing.T, dir string) {
	t.Helper()
	files := codeFiles(t, dir)
	if len(files) != 1 {
		t.Fatalf("the cache holds %v", files)
	}
	old := time.Unix(1e9, 0)
	must(t, os.Chtimes(files[0], old, old))
	log := start(t, dir, Spec{})
	if info, err := os.Stat(files[0]); err != nil || !info.ModTime().Equal(old) || log != "" {
		t.Errorf("the module was compiled again: %v %s", err, log)
	}
}

func TestCacheIsUsedAndPrivate(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "cache")
	start(t, dir, Spec{})
	wantHit(t, dir)
	must(t, filepath.Walk(dir, func(path string, info os.FileInfo, err error) error {
		if err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %s", path, info.Mode())
		}
		return err
	}))
}

func TestNoDiskCacheWritesNothing(t *testing.T) {
	dir := t.TempDir()
	start(t, dir, Spec{NoDiskCache: true})
	_, err := newRuntime(t, Options{CacheDir: dir}).Inspect(t.Context(), Spec{Module: testplugins.Deny(), NoDiskCache: true})
	must(t, err)
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		t.Errorf("the cache holds %v", entries)
	}
}

func TestDamagedCacheHeals(t *testing.T) {
	dir := t.TempDir()
	start(t, dir, Spec{})
	file := codeFiles(t, dir)[0]
	sound, err := os.ReadFile(file)
	must(t, err)
	// The first bytes hold counts and offsets that the engine would trust.
	damages := [][]byte{nil, sound[:len(sound)/2]}
	for _, at := range []int{0, 12, 17, 18, 21, 26, 35, 50, len(sound) / 2, len(sound) - 1} {
		damaged := bytes.Clone(sound)
		damaged[at] ^= 0x7f
		damages = append(damages, damaged)
	}
	for _, damaged := range damages {
		must(t, os.WriteFile(file, damaged, 0o600))
		start(t, dir, Spec{})
		if healed, _ := os.ReadFile(file); !bytes.Equal(healed, sound) {
			t.Fatal("the file is still damaged")
		}
	}
	must(t, os.Remove(file+sumSuffix))
	start(t, dir, Spec{})
	wantHit(t, dir)
}

func TestUnusableCacheIsDoneWithout(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))
	if log := start(t, file, Spec{}); !strings.Contains(log, "cache is not in use") {
		t.Errorf("the log is %q", log)
	}
	if runtime.GOOS == "windows" {
		return // Modes say nothing there.
	}
	open := t.TempDir()
	must(t, os.Chmod(open, 0o777))
	if log := start(t, open, Spec{}); !strings.Contains(log, "other users can write") || len(codeFiles(t, open)) > 0 {
		t.Errorf("the log is %q, and the cache holds %v", log, codeFiles(t, open))
	}
}

func TestCacheDropsWhatWasUsedLongestAgo(t *testing.T) {
	dir := t.TempDir()
	entry := func(i int) string { return filepath.Join(dir, fmt.Sprintf("%064x", i)) }
	const room = maxCacheBytes / minEntryBytes
	foreign := filepath.Join(dir, "not-ours")
	must(t, os.Mkdir(foreign, 0o700))
	must(t, os.Chtimes(foreign, time.Unix(1, 0), time.Unix(1, 0)))
	for i := range room {
		used := time.Unix(1e9+int64(i), 0)
		must(t, os.Mkdir(entry(i), 0o700))
		must(t, os.Chtimes(entry(i), used, used))
	}
	start(t, dir, Spec{})
	for path, want := range map[string]bool{entry(0): false, entry(1): true, foreign: true} {
		if _, err := os.Stat(path); (err == nil) != want {
			t.Errorf("%s: %v", path, err)
		}
	}
	wantHit(t, dir)
}

func TestProcessesShareACache(t *testing.T) {
	const variable = "CORTEX_TEST_SHARED_CACHE"
	if dir := os.Getenv(variable); dir != "" {
		for turns := range 10 {
			start(t, dir, Spec{Module: testplugins.Slow(turns)})
		}
		return
	}
	dir := t.TempDir()
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
			cmd.Env = append(os.Environ(), variable+"="+dir)
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("%v\n%s", err, out)
			}
		})
	}
	wg.Wait()
	for turns := range 10 {
		if log := start(t, dir, Spec{Module: testplugins.Slow(turns)}); log != "" {
			t.Error(log)
		}
	}
	if files := codeFiles(t, dir); len(files) != 10 {
		t.Errorf("the cache holds %d modules", len(files))
	}
}
