// Package keyring seals values with AES-256-GCM under data keys, and wraps
// those under the operator's root key. It imports x/crypto and the standard
// library only.
package keyring

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"
)

// Ring is a set of data keys, the newest of which seals. It never changes, so
// it is safe to share.
type Ring struct {
	kdf      KDF
	wrapper  cipher.AEAD
	contents contents
	// ciphers also has retired keys, for snapshots taken before they went.
	ciphers map[uint32]cipher.AEAD
}

// envelope is a Ring as stored.
type envelope struct {
	KDF     KDF    `json:"kdf"`
	Wrapped []byte `json:"wrapped"`
}

type contents struct {
	Keys    []dataKey `json:"keys"`
	Secrets []byte    `json:"secrets"`
}

type dataKey struct {
	ID      uint32    `json:"id"`
	Key     []byte    `json:"key"`
	Created time.Time `json:"created"`
}

const purpose = "cortex keyring"

// New returns a Ring with one fresh data key, which also carries secrets.
func New(root Root, secrets []byte, now time.Time) (*Ring, error) {
	r, err := empty(root, root.NewKDF())
	if err != nil {
		return nil, err
	}
	return r.with(contents{Keys: []dataKey{{1, random(KeySize), now.UTC()}}, Secrets: secrets})
}

// Unwrap opens what Wrap returned.
func Unwrap(root Root, stored []byte) (*Ring, error) {
	var e envelope
	if json.Unmarshal(stored, &e) != nil {
		return nil, ErrMalformed
	}
	r, err := empty(root, e.KDF)
	if err != nil {
		return nil, err
	}
	return r.Reload(stored)
}

func empty(root Root, kdf KDF) (*Ring, error) {
	key, err := root.Derive(kdf, purpose)
	if err != nil {
		return nil, err
	}
	wrapper, err := newCipher(key)
	return &Ring{kdf: kdf, wrapper: wrapper}, err
}

// Reload opens another state of the same Ring, without deriving a key again.
func (r *Ring) Reload(stored []byte) (*Ring, error) {
	var e envelope
	if json.Unmarshal(stored, &e) != nil {
		return nil, ErrMalformed
	}
	plain, err := r.wrapper.Open(nil, nil, e.Wrapped, nil)
	if err != nil {
		return nil, ErrWrongRoot
	}
	var c contents
	if json.Unmarshal(plain, &c) != nil || len(c.Keys) == 0 {
		return nil, ErrMalformed
	}
	return r.with(c)
}

// Wrap returns r as it is stored.
func (r *Ring) Wrap() ([]byte, error) {
	plain, err := json.Marshal(r.contents)
	if err != nil {
		return nil, err
	}
	return json.Marshal(envelope{KDF: r.kdf, Wrapped: r.wrapper.Seal(nil, nil, plain, nil)}) //nolint:gosec // the cipher draws its own nonce
}

func (r *Ring) with(c contents) (*Ring, error) {
	next := &Ring{kdf: r.kdf, wrapper: r.wrapper, contents: c, ciphers: map[uint32]cipher.AEAD{}}
	maps.Copy(next.ciphers, r.ciphers)
	for _, k := range c.Keys {
		var err error
		if next.ciphers[k.ID], err = newCipher(k.Key); err != nil {
			return nil, err
		}
	}
	return next, nil
}

func newCipher(key []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// Rotate returns r with one more data key.
func (r *Ring) Rotate(now time.Time) (*Ring, error) {
	keys := append(slices.Clip(r.contents.Keys), dataKey{r.Current() + 1, random(KeySize), now.UTC()})
	return r.with(contents{Keys: keys, Secrets: r.contents.Secrets})
}

// Retire returns r with only its newest data key to store.
func (r *Ring) Retire() (*Ring, error) {
	return r.with(contents{Keys: []dataKey{r.newest()}, Secrets: r.contents.Secrets})
}

func (r *Ring) newest() dataKey { return r.contents.Keys[len(r.contents.Keys)-1] }

// Current returns the number of the data key that seals. They count from 1.
func (r *Ring) Current() uint32 { return r.newest().ID }

// Created returns when the current data key was made.
func (r *Ring) Created() time.Time { return r.newest().Created }

// Len returns how many data keys r stores.
func (r *Ring) Len() int { return len(r.contents.Keys) }

// Secrets returns what was given to New. Do not change it.
func (r *Ring) Secrets() []byte { return r.contents.Secrets }

// Seal returns the data key's number as a uvarint, a random nonce, the
// ciphertext and a tag that also covers place.
func (r *Ring) Seal(place, plain []byte) []byte {
	id := r.Current()
	aead := r.ciphers[id]
	out := make([]byte, 0, binary.MaxVarintLen32+aead.Overhead()+len(plain))
	return aead.Seal(binary.AppendUvarint(out, uint64(id)), nil, plain, place) //nolint:gosec // the cipher draws its own nonce
}

// Why a value does not open.
var (
	ErrUnknownKey = errors.New("it names a data key that the keyring lacks")
	ErrForged     = errors.New("it was altered, or copied from another place")
)

// Open returns what was sealed for place.
func (r *Ring) Open(place, sealed []byte) ([]byte, error) {
	id, rest := split(sealed)
	aead := r.ciphers[id]
	if aead == nil {
		return nil, ErrUnknownKey
	}
	plain, err := aead.Open([]byte{}, nil, rest, place)
	if err != nil {
		return nil, ErrForged
	}
	return plain, nil
}

// Stale reports whether a value was sealed by other than the current key.
func (r *Ring) Stale(sealed []byte) bool {
	id, _ := split(sealed)
	return id != r.Current()
}

func split(sealed []byte) (id uint32, rest []byte) {
	wide, n := binary.Uvarint(sealed)
	if n <= 0 || wide >= 1<<32 {
		return 0, nil
	}
	return uint32(wide), sealed[n:]
}
