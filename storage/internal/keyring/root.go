package keyring

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"

	"golang.org/x/crypto/argon2"
)

// KeySize is the length of every key, in bytes.
const KeySize = 32

// Root is the operator's key or passphrase. The zero Root is neither.
type Root struct {
	// It is a function so that no way of printing a Root shows it.
	secret     func() []byte
	passphrase bool
}

// KeyRoot returns the Root for a key of KeySize random bytes.
func KeyRoot(key []byte) Root { return Root{secret: func() []byte { return key }} }

// PassphraseRoot returns the Root for a passphrase.
func PassphraseRoot(text string) Root {
	return Root{secret: func() []byte { return []byte(text) }, passphrase: true}
}

// IsZero reports whether r is neither key nor passphrase.
func (r Root) IsZero() bool { return r.secret == nil }

// Equal compares two Roots that are not zero.
func (r Root) Equal(other Root) bool {
	return r.passphrase == other.passphrase && subtle.ConstantTimeCompare(r.secret(), other.secret()) == 1
}

// KDF says how a Root becomes a key. It is not secret, and is stored as JSON
// beside what that key protects.
type KDF struct {
	// Name is "hkdf-sha256" for a key and "argon2id" for a passphrase.
	Name      string `json:"name"`
	Salt      []byte `json:"salt"`
	Passes    uint32 `json:"passes,omitempty"`
	MemoryKiB uint32 `json:"memory_kib,omitempty"`
	Lanes     uint8  `json:"lanes,omitempty"`
}

const (
	kdfKey        = "hkdf-sha256"
	kdfPassphrase = "argon2id"
)

// NewKDF returns a KDF for r with a random salt. A passphrase gets the
// parameters that RFC 9106 recommends where memory is limited.
func (r Root) NewKDF() KDF {
	if r.passphrase {
		return KDF{Name: kdfPassphrase, Salt: random(16), Passes: 3, MemoryKiB: 64 << 10, Lanes: 4}
	}
	return KDF{Name: kdfKey, Salt: random(16)}
}

// Why a Root cannot open something.
var (
	ErrWrongRoot       = errors.New("the key is wrong")
	ErrNeedsKey        = errors.New("it was encrypted with a key, not a passphrase")
	ErrNeedsPassphrase = errors.New("it was encrypted with a passphrase, not a key")
	ErrMalformed       = errors.New("its key parameters are damaged")
)

// Derive returns the key for one purpose. It bounds the work that k can ask
// for, since k comes from a file that nothing has authenticated yet.
func (r Root) Derive(k KDF, purpose string) ([]byte, error) {
	secret := r.secret()
	switch {
	case k.Name == kdfKey && r.passphrase:
		return nil, ErrNeedsKey
	case k.Name == kdfPassphrase && !r.passphrase:
		return nil, ErrNeedsPassphrase
	case k.Name == kdfKey:
	case k.Name == kdfPassphrase && k.Passes >= 1 && k.Passes <= 16 && k.MemoryKiB <= 1<<20 && k.Lanes >= 1:
		secret = argon2.IDKey(secret, k.Salt, k.Passes, k.MemoryKiB, k.Lanes, KeySize)
	default:
		return nil, ErrMalformed
	}
	return hkdf.Key(sha256.New, secret, k.Salt, purpose, KeySize)
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It never fails.
	return b
}
