// Package atomicfile replaces files so that a crash at any moment leaves the
// old one or the new one, whole. It imports the standard library only.
package atomicfile

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

// Write makes what fill writes the file at path, readable by its owner alone.
// If fill fails, path stays as it was.
func Write(path string, fill func(io.Writer) error) (err error) {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".partial-")
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			_ = f.Close()
			_ = os.Remove(f.Name())
		}
	}()
	if err := fill(f); err != nil {
		return err
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return err
	}
	return Replace(f.Name(), path)
}

// Replace renames a file that has been flushed to path, durably. It keeps the
// owner of what it replaces, so that a command run as root does not lock a
// service's user out.
func Replace(flushed, path string) error {
	if old, err := os.Stat(path); err == nil {
		copyOwner(flushed, old)
	}
	if err := os.Rename(flushed, path); err != nil {
		return err
	}
	if runtime.GOOS == "windows" {
		return nil // It cannot flush a directory.
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
