package bolt

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/cortex-host/cortex/internal/fault"
)

// Options are the ways to open a file.
type Options struct {
	// ReadOnly never creates or changes the file, and shares it with other
	// readers, though not with a writer.
	ReadOnly bool
	// NoSync leaves flushing to Close. It suits a file that nobody will miss
	// after a crash.
	NoSync bool
	// MergeAfter is the overlay's size in bytes at which a commit merges it at
	// the latest. Zero means 4 MiB.
	MergeAfter int
}

// ErrLocked means that another process has the file open.
var ErrLocked = errors.New("is in use by another cortex process")

const lockTimeout = time.Second

// Open opens the file at path, and creates it unless opts.ReadOnly is set.
func Open(path string, opts Options) (*DB, error) {
	d := &DB{mergeAfter: opts.MergeAfter, mustMerge: true, pace: pace{limit: mergePages}}
	if d.mergeAfter == 0 {
		d.mergeAfter = 4 << 20
	}
	err := d.open(path, opts, addressSpace())
	if errors.Is(err, syscall.ENOMEM) {
		err = d.open(path, opts, 0)
	}
	if err != nil {
		return nil, explain(path, err)
	}
	// With a large mapping bbolt grows the file by this much; its default of
	// 16 MiB would be most of a small store.
	d.db.AllocSize = 1 << 20
	if err := d.reload(true); err != nil {
		return nil, errors.Join(err, d.db.Close())
	}
	if !opts.ReadOnly && !opts.NoSync {
		syncDir(filepath.Dir(path))
	}
	return d, nil
}

func (d *DB) open(path string, opts Options, mapping int) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			_ = d.file.Close() // Releases the lock; the damage is the error.
			err = damaged(path, p)
		}
	}()
	d.db, err = bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:         lockTimeout,
		ReadOnly:        opts.ReadOnly,
		NoSync:          opts.NoSync,
		InitialMmapSize: mapping,
		FreelistType:    bbolt.FreelistMapType,
		NoStatistics:    true,
		OpenFile: func(name string, flag int, mode os.FileMode) (*os.File, error) {
			var err error
			d.file, err = os.OpenFile(name, flag, mode)
			return d.file, err
		},
	})
	if err != nil {
		return err
	}
	// While this process waited for the lock, its holder may have renamed a
	// new file over the one that is now locked.
	locked, err := d.file.Stat()
	if err != nil {
		return errors.Join(err, d.db.Close())
	}
	if named, err := os.Stat(path); err != nil || !os.SameFile(locked, named) {
		if err := d.db.Close(); err != nil {
			return err
		}
		return d.open(path, opts, mapping)
	}
	err = d.db.View(func(btx *bbolt.Tx) error {
		if btx.Size() > locked.Size() {
			return damaged(path, "the file is cut short")
		}
		return nil
	})
	if err != nil {
		return errors.Join(err, d.db.Close())
	}
	return nil
}

// addressSpace is how much to map at once. Growing a mapping waits for every
// reader, so a backup would hold up writers. Windows grows the file itself to
// the size of the mapping.
func addressSpace() int {
	if runtime.GOOS == "windows" || math.MaxInt == math.MaxInt32 {
		return 0
	}
	return min(64<<30, math.MaxInt)
}

// syncDir makes a new file's name durable, where the system can.
func syncDir(dir string) {
	if f, err := os.Open(dir); err == nil {
		_ = f.Sync()
		_ = f.Close()
	}
}

func explain(path string, err error) error {
	_, ofFile := errors.AsType[*fs.PathError](err)
	_, ofSystem := errors.AsType[syscall.Errno](err)
	switch {
	case fault.KindOf(err) == fault.DataLoss:
		return err
	case errors.Is(err, berrors.ErrTimeout):
		return fault.New(fault.FailedPrecondition, "the data directory %s %w: stop that one first, or use another --data-dir", filepath.Dir(path), ErrLocked)
	case ofFile || ofSystem:
		return fault.New(fault.FailedPrecondition, "cannot open the store: %w", err)
	default:
		return fault.New(fault.DataLoss, "%s is not a Cortex store, or is damaged (%w): restore it from a backup", path, err)
	}
}

func damaged(path string, cause any) error {
	return fault.New(fault.DataLoss, "the store %s is damaged (%v): restore it from a backup", path, cause)
}

func unavailable(err error) error {
	if errors.Is(err, berrors.ErrDatabaseNotOpen) {
		return fault.New(fault.Unavailable, "the store is closed")
	}
	return fault.New(fault.Unavailable, "the store cannot be written (%w): check the free space and health of its disk", err)
}
