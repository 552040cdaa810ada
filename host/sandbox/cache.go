package sandbox

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const (
	// maxCacheBytes bounds the cache. Each module counts as a MiB or more, which
	// bounds their number too.
	maxCacheBytes = 512 << 20
	minEntryBytes = 1 << 20
	sumSuffix     = ".sum"
	// abandoned is the age at which a temporary file no longer has a writer.
	abandoned = time.Hour
)

// withCache calls compile with the directory that caches one module's code.
//
// The engine names its file there by the hash of the rewritten module, its own
// version and the CPU, so a changed rewriter never finds stale code. It checks
// only part of that file and trusts the offsets in the rest, so each file gets
// a checksum beside it and is deleted unless that matches. Files appear by
// rename: the worst that another process can cause is one more compile.
func withCache(root, hash string, compile func(dir string) error) error {
	dir := filepath.Join(root, hash)
	for _, d := range []string{root, dir} {
		if err := privateDir(d); err != nil {
			return err
		}
	}
	now := time.Now()
	_ = os.Chtimes(dir, now, now) // Only the order of pruning depends on it.

	sound := map[string]bool{}
	err := eachCodeFile(dir, func(path string) error {
		want, _ := os.ReadFile(path + sumSuffix)
		if got, err := checksum(path); err == nil && bytes.Equal(got, want) {
			sound[path] = true
			return nil
		}
		return os.RemoveAll(path)
	})
	if err != nil {
		return err
	}
	if err := compile(dir); err != nil {
		_ = os.RemoveAll(dir) // Whatever is left there did not help.
		return err
	}
	return eachCodeFile(dir, func(path string) error {
		if sound[path] {
			return nil
		}
		prune(root, dir)
		sum, err := checksum(path)
		if err == nil {
			err = os.WriteFile(path+sumSuffix, sum, 0o600)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // Another process took it for damaged, and writes its own.
		}
		return err
	})
}

func privateDir(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	info, err := os.Stat(dir)
	if err != nil {
		return err
	}
	if othersCanWrite(info) {
		return fmt.Errorf("%s holds native code, but other users can write to it; make it the host's own, with mode 0700", dir)
	}
	return nil
}

// eachCodeFile visits the engine's finished files, which lie one level down.
func eachCodeFile(dir string, visit func(path string) error) error {
	engines, _ := os.ReadDir(dir) // What cannot be listed, the engine cannot open.
	for _, engine := range engines {
		files, _ := os.ReadDir(filepath.Join(dir, engine.Name()))
		for _, file := range files {
			path := filepath.Join(dir, engine.Name(), file.Name())
			switch {
			case strings.HasSuffix(path, sumSuffix):
			case strings.HasSuffix(path, ".tmp"):
				if info, err := file.Info(); err == nil && time.Since(info.ModTime()) > abandoned {
					_ = os.Remove(path)
				}
			default:
				if err := visit(path); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// checksum guards against damage, not against a writer, so a CRC will do.
func checksum(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	h := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	n, err := io.Copy(h, f)
	return fmt.Appendf(nil, "%s %d %08x\n", filepath.Base(path), n, h.Sum32()), err
}

// prune deletes the modules used longest ago until the cache is small enough.
// It touches only what is named like a module's directory.
func prune(root, keep string) {
	type entry struct {
		dir   string
		used  time.Time
		bytes int64
	}
	var entries []entry
	dirs, _ := os.ReadDir(root)
	for _, d := range dirs {
		info, err := d.Info()
		if err != nil || !d.IsDir() || len(d.Name()) != 2*sha256.Size || strings.Trim(d.Name(), "0123456789abcdef") != "" {
			continue
		}
		e := entry{dir: filepath.Join(root, d.Name()), used: info.ModTime()}
		_ = eachCodeFile(e.dir, func(path string) error {
			if info, err := os.Stat(path); err == nil {
				e.bytes += info.Size()
			}
			return nil
		})
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b entry) int { return b.used.Compare(a.used) })
	var total int64
	for _, e := range entries {
		if total += max(e.bytes, minEntryBytes); total > maxCacheBytes && e.dir != keep {
			_ = os.RemoveAll(e.dir)
		}
	}
}
