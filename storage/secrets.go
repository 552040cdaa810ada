package storage

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"slices"
	"sync"

	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// lasting is the keys that a store keeps for life, through rotation, backup
// and migration, since indexes, hashes in the log and checkpoints rest on them.
type lasting struct {
	// raw is the hash key, the term key and the log key's seed.
	raw          []byte
	hashes, term mac
	log          ed25519.PrivateKey
}

const secretsSize = 3 * keyring.KeySize

func newSecrets() []byte {
	raw := make([]byte, secretsSize)
	_, _ = rand.Read(raw) // It never fails.
	return raw
}

func parseSecrets(raw []byte) (*lasting, error) {
	const n = keyring.KeySize
	if len(raw) < secretsSize {
		return nil, damaged("the store's own keys", errMalformed)
	}
	raw = slices.Clone(raw)
	return &lasting{raw: raw, hashes: mac{key: raw[:n]}, term: mac{key: raw[n : 2*n]}, log: ed25519.NewKeyFromSeed(raw[2*n : 3*n])}, nil
}

// secrets returns what createStore needs to make a copy of s.
func (s *Store) secrets() []byte { return s.keys.raw }

func (s *Store) logKey() ed25519.PrivateKey { return s.keys.log }

// KeyedHash returns the HMAC-SHA-256 of data under a key that is the store's
// own and never changes.
func (s *Store) KeyedHash(data []byte) [sha256.Size]byte {
	m := s.keys.hashes.get()
	defer s.keys.hashes.pool.Put(m)
	return m.sum(data)
}

// The kinds of term. The numbers are stored; those from 64 are the log's.
const (
	termAll byte = iota + 1
	termKind
	termTag
	termNamespace
	termCollection
	termOwner
	termFrom
	termTo
	termTriple
	termTable
	termObject

	// termDeleted is added to a node's terms while it is soft-deleted.
	termDeleted byte = 32
)

// keyedTerm hides text, with encryption on or off, so that an index can be
// copied as it is into a store of the other kind.
func (s *Store) keyedTerm(kind byte, text string) backend.Term {
	sum := s.keyedName(kind, text)
	return backend.Term(binary.BigEndian.Uint64(sum[:]))
}

func (s *Store) keyedName(kind byte, text string) [sha256.Size]byte {
	m := s.keys.term.get()
	defer s.keys.term.pool.Put(m)
	m.in = append(append(m.in[:0], kind), text...)
	return m.sum(m.in)
}

// mac keeps HMAC states, whose set-up costs more than a short hash.
type mac struct {
	key  []byte
	pool sync.Pool
}

type macState struct {
	hash hash.Hash
	in   []byte
	out  [sha256.Size]byte
}

func (m *mac) get() *macState {
	if state, ok := m.pool.Get().(*macState); ok {
		return state
	}
	return &macState{hash: hmac.New(sha256.New, m.key)}
}

func (m *macState) sum(data []byte) [sha256.Size]byte {
	m.hash.Reset()
	m.hash.Write(data)
	m.hash.Sum(m.out[:0])
	return m.out
}
