package storage

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/cortex-host/cortex/internal/atomicfile"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/bolt"
)

// stagedSuffix marks the file that is to become the store. It is always the
// same, so that the next command clears away what a crash has left.
const stagedSuffix = ".new"

// fileSite is the bbolt file in a data directory.
type fileSite struct {
	dir, path string
	// old holds the file's lock, unless absent says why it cannot.
	old    *bolt.DB
	absent error
	staged *bolt.DB
}

func claimFile(dir string, create bool) (site, error) {
	if dir == "" {
		return nil, fault.Invalid("data_dir", "is empty: name a directory for the store")
	}
	f := &fileSite{dir: dir, path: filepath.Join(dir, storeFile)}
	if target, err := filepath.EvalSymlinks(f.path); err == nil {
		f.path = target
	}
	if _, err := os.Stat(f.path); errors.Is(err, fs.ErrNotExist) {
		f.absent = fault.New(fault.NotFound, "there is no store in %s: check --data-dir", dir)
		if !create {
			return nil, f.absent
		}
		return f, nil
	}
	// A damaged file is just what a restore is for, and no host can be serving it.
	if f.old, f.absent = bolt.Open(f.path, bolt.Options{}); f.absent != nil && fault.KindOf(f.absent) != fault.DataLoss {
		return nil, f.absent
	}
	return f, nil
}

func (f *fileSite) String() string { return f.dir }

func (f *fileSite) current() (backend.Backend, error) {
	if f.old == nil {
		return nil, f.absent
	}
	return f.old, nil
}

func (f *fileSite) stage(context.Context) (_ backend.Backend, err error) {
	if err := os.MkdirAll(f.dir, 0o700); err != nil {
		return nil, fault.New(fault.FailedPrecondition, "cannot make the data directory: %w", err)
	}
	path := f.path + stagedSuffix
	// Without a store to lock, another restore may be at work on this file.
	if other, err := bolt.Open(path, bolt.Options{ReadOnly: true}); errors.Is(err, ErrLocked) {
		return nil, err
	} else if err == nil {
		_ = other.Close()
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fault.New(fault.FailedPrecondition, "cannot clear away an earlier attempt: %w", err)
	}
	// Sorted batches gain nothing from the journal, which would leave free pages.
	if f.staged, err = bolt.Open(path, bolt.Options{NoSync: true, MergeAfter: 1}); err != nil {
		return nil, err
	}
	return f.staged, nil
}

func (f *fileSite) commit(ctx context.Context) error {
	if err := errors.Join(f.staged.Close(), ctx.Err()); err != nil {
		return err
	}
	if _, err := os.Stat(f.path); err == nil && f.old == nil && fault.KindOf(f.absent) == fault.NotFound {
		return fault.New(fault.AlreadyExists, "a host made a store in %s meanwhile; stop it, and run this again with --force", f.dir)
	}
	if f.old != nil && runtime.GOOS == "windows" {
		// Windows replaces no file that is open.
		if err := f.old.Close(); err != nil {
			return err
		}
	}
	if err := atomicfile.Replace(f.path+stagedSuffix, f.path); err != nil {
		return fault.New(fault.FailedPrecondition, "cannot put the new store in place: %w", err)
	}
	f.staged = nil
	return nil
}

func (f *fileSite) close() {
	if f.staged != nil {
		_ = f.staged.Close()
		_ = os.Remove(f.path + stagedSuffix)
	}
	if f.old != nil {
		_ = f.old.Close()
	}
}
