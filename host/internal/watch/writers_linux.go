package watch

import (
	"bytes"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// openForWriting asks the kernel for a read lease, which it refuses while any
// process has the file open for writing (fcntl(2), "Leases"). Only the file's
// owner and root may ask. The lease is given back at once, since it would
// hold up a writer.
func openForWriting(file *os.File) (writing, known bool) {
	var volume unix.Statfs_t
	if unix.Fstatfs(int(file.Fd()), &volume) != nil {
		return false, false
	}
	switch uint32(volume.Type) {
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC:
		return false, false // these refuse a lease for other reasons too
	}
	if _, err := unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_RDLCK); err != nil {
		busy := errors.Is(err, unix.EAGAIN)
		return busy, busy
	}
	_, _ = unix.FcntlInt(file.Fd(), unix.F_SETLEASE, unix.F_UNLCK) // closing the file ends it too
	return false, true
}

// writers stands in where a lease cannot be had, as for a file of another
// user: inotify tells of a write, and later that the writer closed the file.
// fsnotify does not offer the second event.
type writers struct {
	// fd is -1 before the first file, and if inotify cannot be had.
	fd      int
	entries map[string]entry
	// written holds the followed entries that were written to and not yet closed.
	written map[entry]bool
	buffer  []byte
}

// entry is a name in a watched folder.
type entry struct {
	folder int32
	name   string
}

const writerEvents = unix.IN_MODIFY | unix.IN_CLOSE_WRITE | unix.IN_MOVED_TO | unix.IN_MOVED_FROM | unix.IN_DELETE | unix.IN_EXCL_UNLINK

func newWriters() *writers {
	return &writers{fd: -1, entries: map[string]entry{}, written: map[entry]bool{}}
}

func (w *writers) follow(path string) {
	if w.fd < 0 {
		fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
		if err != nil {
			return
		}
		w.fd, w.buffer = fd, make([]byte, 16<<10)
	}
	target := resolve(path)
	folder, err := unix.InotifyAddWatch(w.fd, filepath.Dir(target), writerEvents)
	if err != nil {
		w.forget(path)
		return
	}
	old, had := w.entries[path]
	if w.entries[path] = (entry{int32(folder), filepath.Base(target)}); had {
		w.release(old)
	}
}

func (w *writers) forget(path string) {
	if old, had := w.entries[path]; had {
		delete(w.entries, path)
		w.release(old)
	}
}

func (w *writers) release(old entry) {
	if !w.followed(old) {
		delete(w.written, old)
	}
	for _, e := range w.entries {
		if e.folder == old.folder {
			return
		}
	}
	_, _ = unix.InotifyRmWatch(w.fd, uint32(old.folder)) // fails for a folder that is gone
}

func (w *writers) followed(e entry) bool {
	for _, other := range w.entries {
		if other == e {
			return true
		}
	}
	return false
}

// active reports whether a write to path was seen, and no close after it.
func (w *writers) active(path string) bool {
	e, ok := w.entries[path]
	if !ok {
		return false
	}
	for {
		n, err := unix.Read(w.fd, w.buffer)
		if err != nil || n <= 0 {
			return w.written[e]
		}
		for events := w.buffer[:n]; len(events) >= unix.SizeofInotifyEvent; {
			folder, mask := int32(binary.NativeEndian.Uint32(events)), binary.NativeEndian.Uint32(events[4:])
			end := unix.SizeofInotifyEvent + binary.NativeEndian.Uint32(events[12:])
			w.note(entry{folder, string(bytes.TrimRight(events[unix.SizeofInotifyEvent:end], "\x00"))}, mask)
			events = events[end:]
		}
	}
}

func (w *writers) note(e entry, mask uint32) {
	switch {
	case mask&unix.IN_Q_OVERFLOW != 0:
		clear(w.written) // a lost close would block the file for good
	case mask&unix.IN_MODIFY != 0 && w.followed(e):
		w.written[e] = true
	default:
		delete(w.written, e)
	}
}

func (w *writers) close() {
	if w.fd >= 0 {
		_ = unix.Close(w.fd) // it was only read
	}
}
