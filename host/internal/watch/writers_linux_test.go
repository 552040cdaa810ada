package watch

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAStalledWriterIsSeenEvenIfItBeganBeforeTheWatch(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	writer, err := os.Create(path)
	must(t, err)
	_, err = writer.WriteString("half")
	must(t, err)

	w := New(0)
	defer w.Close()
	if f := look(w, path); f.Finished() || f.Closed {
		t.Fatalf("while open: %+v", f)
	}
	must(t, writer.Close())
	if f := look(w, path); !f.Finished() || !f.Closed {
		t.Fatalf("once closed: %+v", f)
	}
}

// This is all that a host has for files of another user, which it cannot lease.
func TestWritersFollowsWritesAndCloses(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "f")
	w := newWriters()
	defer w.close()
	w.follow(path)
	stall := func(path string) *os.File {
		writer, err := os.Create(path)
		must(t, err)
		_, err = writer.WriteString("half")
		must(t, err)
		return writer
	}
	expect := func(when string, want bool) {
		t.Helper()
		if w.follow(path); w.active(path) != want {
			t.Fatalf("%s: active is not %v", when, want)
		}
	}

	defer stall(filepath.Join(dir, "neighbour")).Close()
	expect("another file is written", false)
	writer := stall(path)
	expect("written to", true)
	_, err := os.ReadFile(path)
	must(t, err)
	expect("a reader came and went", true)
	must(t, writer.Close())
	expect("closed", false)

	writer = stall(path)
	defer writer.Close()
	write(t, filepath.Join(dir, "tmp"), "whole")
	must(t, os.Rename(filepath.Join(dir, "tmp"), path))
	_, err = writer.WriteString("more")
	must(t, err)
	expect("replaced under a stalled writer", false)
}
