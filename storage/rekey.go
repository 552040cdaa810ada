package storage

import (
	"context"
	"errors"

	"github.com/cortex-host/cortex/internal/fault"
)

// Rekey rewrites an encrypted store under another root key and a fresh data
// key, so that nothing in it opens with the old root key, or with a keyring
// that was copied before. opts has the old key.
func Rekey(ctx context.Context, opts Options, key RootKey, how CopyOptions) (Copied, error) {
	switch {
	case opts.Key.IsZero():
		return Copied{}, fault.New(fault.FailedPrecondition, "there is no key: give the store's present one in %s", keyVariables(keyPrefix))
	case key.IsZero():
		return Copied{}, fault.New(fault.FailedPrecondition, "there is no new key: set %s; %s", keyVariables(newKeyPrefix), makeOne)
	case key.root.Equal(opts.Key.root):
		return Copied{}, fault.New(fault.InvalidArgument, "%s is the same as the old one; %s", key.source, makeOne)
	}
	opts.Encryption = true
	rekeyed := opts
	rekeyed.Key = key
	c, err := rewrite(ctx, opts, rekeyed, how.recorder(ctx), how.Progress)
	switch {
	case errors.Is(err, errPlainStore):
		return c, errNotEncrypted
	// A run that was cut short may have got as far as the rename.
	case errors.Is(err, errWrongKey) && opens(ctx, rekeyed):
		return c, fault.New(fault.FailedPrecondition, "the store is already rekeyed: %s opens it, so give that to the host from now on", key.source)
	}
	return c, err
}

func opens(ctx context.Context, opts Options) bool {
	opts.ReadOnly = true
	s, err := Open(ctx, opts)
	return err == nil && s.Close() == nil
}

// Encrypt rewrites a plain store, encrypted under opts.Key.
func Encrypt(ctx context.Context, opts Options, how CopyOptions) (Copied, error) {
	if opts.Key.IsZero() {
		return Copied{}, fault.New(fault.FailedPrecondition, "there is no key to encrypt with: set %s; %s", keyVariables(keyPrefix), makeOne)
	}
	plain, encrypted := opts, opts
	plain.Encryption, encrypted.Encryption = false, true
	c, err := rewrite(ctx, plain, encrypted, how.recorder(ctx), how.Progress)
	if errors.Is(err, errEncryptedStore) {
		return c, fault.New(fault.FailedPrecondition, "the store is already encrypted; `cortex security rekey` changes its key")
	}
	return c, err
}
