package host

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Rekey rewrites an encrypted store under the root key that the environment
// gives in CORTEX_NEW_ENCRYPTION_KEY, _KEY_FILE or _PASSPHRASE.
func (s Stopped) Rekey(ctx context.Context) (storage.Copied, error) {
	opts, err := storageOptions(s.Config, s.Options)
	if err != nil {
		return storage.Copied{}, err
	}
	key, err := storage.NewKeyFromEnv(s.Options.withDefaults().Getenv)
	if err != nil {
		return storage.Copied{}, err
	}
	return storage.Rekey(ctx, opts, key, storage.CopyOptions{
		Progress: s.Progress,
		Record: func(tx *storage.Tx, c storage.Copied) error {
			return tx.AppendLog(s.record("security.rekeyed", c).Entry(opts.Now))
		},
	})
}

// Encrypt rewrites a plain store under the environment's root key, whatever
// the config says of encryption. It empties a compile cache that lies in the
// data directory.
func (s Stopped) Encrypt(ctx context.Context) (storage.Copied, error) {
	opts, err := storageOptions(s.Config, s.Options)
	if err != nil {
		return storage.Copied{}, err
	}
	return storage.Encrypt(ctx, opts, storage.CopyOptions{
		Progress: s.Progress,
		Record: func(tx *storage.Tx, c storage.Copied) error {
			// Before the new store is in place, so that no crash leaves both.
			if err := clearCaches(s.Config.Server.DataDir, s.Config.Plugins.CacheDir); err != nil {
				return fault.New(fault.FailedPrecondition, "cannot empty the compile cache, which holds modules in plain text: %w", err)
			}
			return tx.AppendLog(s.record("security.encrypted", c).Entry(opts.Now))
		},
	})
}

// clearCaches leaves a cache elsewhere alone, since other hosts may share it.
func clearCaches(dataDir, cacheDir string) error {
	err := clearCache(filepath.Join(dataDir, "cache"))
	absData, dataErr := filepath.Abs(dataDir)
	absCache, cacheErr := filepath.Abs(cacheDir)
	if within, relErr := filepath.Rel(absData, absCache); cacheDir != "" && relErr == nil && filepath.IsLocal(within) {
		err = errors.Join(err, clearCache(cacheDir))
	}
	return cmp.Or(dataErr, cacheErr, err)
}

// clearCache removes only folders that are named by a module's hash.
func clearCache(dir string) error {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if hash, notHex := hex.DecodeString(entry.Name()); notHex == nil && len(hash) == sha256.Size && entry.IsDir() {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}
