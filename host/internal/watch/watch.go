// Package watch reads files that other programs rewrite, and tells a finished
// file from one that is still being written. It follows content: notifications
// only make the next look come sooner. It imports nothing else of the host.
package watch

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
)

// File is what one Read saw.
type File struct {
	Path string
	Data []byte
	// Err says why the file could not be read. It settles as content does.
	Err error
	// Sum identifies Data, or else Err.
	Sum [sha256.Size]byte
	// Wait is how much longer the file must stay as it is to count as
	// finished. It is 0 once it has.
	Wait time.Duration
	// Writing is true while some program is known to have it open for
	// writing. It is then unfinished, however long it stays the same.
	Writing bool
	// Closed is true if the system vouches that no program has.
	Closed bool
}

// Finished reports whether f is fit to be applied.
func (f *File) Finished() bool { return f.Wait == 0 && !f.Writing }

// Watcher follows the files that were read in its last round. It serves one
// goroutine at a time.
type Watcher struct {
	settle  time.Duration
	files   map[string]*sighting
	notices *notifier
	writers *writers
	started bool
}

// sighting is a state of a file and when it was first seen.
type sighting struct {
	sum      [sha256.Size]byte
	modified time.Time
	since    time.Time
	// read marks the files of the current round.
	read bool
}

// New returns a Watcher for which a file is finished once it has stayed the
// same for settle. It never fails: without notifications, looks still work.
func New(settle time.Duration) *Watcher {
	return &Watcher{settle: settle, files: map[string]*sighting{}, notices: newNotifier(), writers: newWriters()}
}

// Changed receives when a file may have changed. It can miss changes, so the
// caller must also look at intervals.
func (w *Watcher) Changed() <-chan struct{} { return w.notices.changed }

// Close releases the Watcher.
func (w *Watcher) Close() {
	w.notices.close()
	w.writers.close()
}

// Read looks at one file, of at most limit bytes, through any symlinks.
func (w *Watcher) Read(path string, limit int64) *File {
	f := &File{Path: path}
	w.notices.follow(path)
	w.writers.follow(path)
	var modified time.Time
	if modified, f.Err = f.read(limit); f.Err != nil {
		f.Data, f.Sum = nil, sha256.Sum256([]byte("\x00"+f.Err.Error()))
	} else {
		f.Sum = sha256.Sum256(f.Data)
	}
	if w.writers.active(path) && !f.Closed && f.Err == nil {
		f.Writing = true
	}

	// The real clock, because files change in real time whatever clock the host has.
	now := time.Now()
	seen := w.files[path]
	if seen == nil || seen.sum != f.Sum || !seen.modified.Equal(modified) {
		seen = &sighting{sum: f.Sum, modified: modified, since: now}
		if !w.started {
			seen.since = w.firstSeen(f, modified, now)
		}
		w.files[path] = seen
	}
	seen.read = true
	f.Wait = max(0, w.settle-now.Sub(seen.since))
	return f
}

// firstSeen dates a file in the first round, which has no earlier look to
// compare with and should not delay every start.
func (w *Watcher) firstSeen(f *File, modified, now time.Time) time.Time {
	if f.Closed || f.Err != nil {
		return now.Add(-w.settle)
	}
	return now.Add(-min(w.settle, max(0, now.Sub(modified))))
}

// EndRound forgets the files that were not read since the last EndRound.
func (w *Watcher) EndRound() {
	w.started = true
	for path, seen := range w.files {
		if !seen.read {
			delete(w.files, path)
			w.notices.forget(path)
			w.writers.forget(path)
		}
		seen.read = false
	}
}

func (f *File) read(limit int64) (modified time.Time, err error) {
	// Stat comes first because opening a pipe would block.
	info, err := os.Stat(f.Path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return modified, fmt.Errorf("%s: %w", f.Path, fs.ErrNotExist)
	case err != nil:
		return modified, err
	case !info.Mode().IsRegular():
		return modified, fmt.Errorf("%s: this is not a regular file", f.Path)
	case info.Size() > limit:
		return modified, fmt.Errorf("%s: the file is larger than the limit of %d bytes", f.Path, limit)
	}
	file, err := os.Open(f.Path)
	if err != nil {
		return modified, err
	}
	defer file.Close()
	wroteBefore, knownBefore := openForWriting(file)
	if f.Data, err = io.ReadAll(io.LimitReader(file, limit+1)); err != nil {
		return modified, err
	}
	// Whoever wrote during the read is still there, or has left a mark.
	writing, known := openForWriting(file)
	after, err := file.Stat()
	if err != nil {
		return modified, err
	}
	disturbed := !after.ModTime().Equal(info.ModTime()) || after.Size() != int64(len(f.Data))
	f.Writing = wroteBefore || writing || disturbed
	f.Closed = knownBefore && known && !f.Writing
	return after.ModTime(), nil
}
