package storage

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"errors"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/archive"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

const setAKey = "set CORTEX_ENCRYPTION_KEY, CORTEX_ENCRYPTION_KEY_FILE or CORTEX_ENCRYPTION_PASSPHRASE"

// backupLock is what an encrypted backup says of its key, which comes from the
// root key and a salt of that file's own.
type backupLock struct {
	KDF keyring.KDF `json:"kdf"`
	// Check tells a wrong key from a damaged file.
	Check []byte `json:"check"`
}

func (k RootKey) newBackupKey() (*archive.Key, error) {
	lock := backupLock{KDF: k.root.NewKDF()}
	secret, check, err := k.deriveBackupKey(lock.KDF)
	if err != nil {
		return nil, err
	}
	lock.Check = check
	wrapped, err := json.Marshal(lock)
	return &archive.Key{Secret: secret, Wrapped: wrapped}, err
}

func (k RootKey) deriveBackupKey(kdf keyring.KDF) (secret, check []byte, err error) {
	seed, err := k.root.Derive(kdf, "cortex backup")
	if err != nil {
		return nil, nil, err
	}
	both, err := hkdf.Expand(sha256.New, seed, "key and check", keyring.KeySize+16)
	if err != nil {
		return nil, nil, err
	}
	return both[:keyring.KeySize], both[keyring.KeySize:], nil
}

func (k RootKey) openBackupKey(wrapped []byte) ([]byte, error) {
	if k.IsZero() {
		return nil, fault.New(fault.FailedPrecondition, "the backup is encrypted, but there is no key: %s", setAKey)
	}
	var lock backupLock
	err := keyring.ErrMalformed
	var secret, check []byte
	if json.Unmarshal(wrapped, &lock) == nil {
		secret, check, err = k.deriveBackupKey(lock.KDF)
	}
	remedy := "give the one that was in use when it was taken; if that is this one, the backup's header is damaged"
	switch {
	case err == nil && hmac.Equal(check, lock.Check):
		return secret, nil
	case errors.Is(err, keyring.ErrMalformed):
		return nil, fault.New(fault.DataLoss, "the backup is damaged: %w; use another copy", err)
	case err != nil:
		remedy = err.Error()
	}
	return nil, fault.New(fault.FailedPrecondition, "wrong key: %s does not open this backup; %s", k.source, remedy)
}
