package watch

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortex-host/cortex/internal/testkit"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o600))
}

func look(w *Watcher, path string) *File {
	defer w.EndRound()
	return w.Read(path, 100)
}

func TestAFileSettlesOnlyByStayingTheSame(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	synctest.Test(t, func(t *testing.T) {
		w := New(time.Minute)
		w.notices.tried = true // no notifications: their goroutine would stop the bubble's clock
		defer w.Close()
		if f := look(w, path); !f.Finished() || !errors.Is(f.Err, fs.ErrNotExist) {
			t.Fatalf("missing at the start: %+v", f)
		}
		for _, text := range []string{"a", "ab", "abc"} {
			write(t, path, text)
			if f := look(w, path); f.Wait != time.Minute {
				t.Fatalf("%s, just written: %+v", text, f)
			}
			time.Sleep(59 * time.Second)
			if f := look(w, path); f.Finished() {
				t.Fatalf("%s finished early", text)
			}
		}
		time.Sleep(time.Second)
		if f := look(w, path); !f.Finished() || string(f.Data) != "abc" {
			t.Fatalf("after the settle time: %+v", f)
		}
		// An editor that deletes and then writes must not look like a deletion.
		must(t, os.Remove(path))
		if f := look(w, path); f.Finished() {
			t.Fatal("a deletion counted at once")
		}
	})
}

func TestWhatIsNotASmallRegularFileIsRefused(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "big"), string(make([]byte, 101)))
	w := New(0)
	defer w.Close()
	for _, path := range []string{dir, filepath.Join(dir, "big")} {
		if f := look(w, path); f.Err == nil || f.Data != nil {
			t.Errorf("%s: %+v", path, f)
		}
	}
}

func TestChangesAreNotified(t *testing.T) {
	for name, change := range map[string]func(t *testing.T, dir string){
		"write through the link": func(t *testing.T, dir string) { write(t, filepath.Join(dir, "..v1", "f"), "new") },
		"rename over": func(t *testing.T, dir string) {
			write(t, filepath.Join(dir, "tmp"), "new")
			must(t, os.Rename(filepath.Join(dir, "tmp"), filepath.Join(dir, "f")))
		},
		"symlink swap": func(t *testing.T, dir string) {
			must(t, os.Symlink("..v2", filepath.Join(dir, "tmp")))
			must(t, os.Rename(filepath.Join(dir, "tmp"), filepath.Join(dir, "..data")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for version, text := range map[string]string{"..v1": "old", "..v2": "new"} {
				must(t, os.Mkdir(filepath.Join(dir, version), 0o700))
				write(t, filepath.Join(dir, version, "f"), text)
			}
			path := filepath.Join(dir, "f")
			must(t, errors.Join(os.Symlink("..v1", filepath.Join(dir, "..data")), os.Symlink(filepath.Join("..data", "f"), path)))
			w := New(0)
			defer w.Close()
			look(w, path)
			change(t, dir)
			testkit.Eventually(t, "the change is notified", func() bool { return len(w.Changed()) > 0 })
			if f := look(w, path); string(f.Data) != "new" {
				t.Errorf("read %q", f.Data)
			}
		})
	}
}
