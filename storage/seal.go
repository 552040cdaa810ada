package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// Encrypted reports whether the store seals what it holds.
func (s *Store) Encrypted() bool { return s.ring.Load() != nil }

// seal binds plain to its place, within a group commit. Without encryption it
// returns plain. Places that start below 64 are those of rows.
func (s *Store) seal(place, plain []byte) []byte {
	g := s.group
	if g.ring == nil {
		return plain
	}
	g.sealed++
	return g.ring.Seal(place, plain)
}

// stale reports, within a group commit, whether an old data key sealed a value.
func (s *Store) stale(sealed []byte) bool { return s.group.ring != nil && s.group.ring.Stale(sealed) }

// open undoes seal. Its caller names the record in the error.
func (r *Reader) open(place, sealed []byte) ([]byte, error) {
	if r.ring == nil {
		return sealed, nil
	}
	plain, err := r.ring.Open(place, sealed)
	if !errors.Is(err, keyring.ErrUnknownKey) {
		return plain, err
	}
	// The snapshot may be newer than what this host knows of the keyring.
	stored, err := r.b.Get(backend.Boot, bootKeyring)
	if err != nil {
		return nil, err
	}
	ring, err := r.ring.Reload(stored)
	if err != nil {
		return nil, r.s.opts.Key.refusal(err)
	}
	r.ring = ring
	return ring.Open(place, sealed)
}

// rowPlace returns a buffer that is good until its next call.
func (r *Reader) rowPlace(table backend.Table, key []byte) []byte {
	r.place = append(append(r.place[:0], byte(table)), key...)
	return r.place
}

// sealRow gives a plain store's rows a checksum instead, so that damage shows
// there too.
func (tx *Tx) sealRow(table backend.Table, key, plain []byte) []byte {
	switch {
	case !table.Sealed():
		return plain
	case tx.ring == nil:
		return checksum(tx.rowPlace(table, key), plain)
	}
	return tx.s.seal(tx.rowPlace(table, key), plain)
}

func (r *Reader) openRow(table backend.Table, key, stored []byte) (plain []byte, err error) {
	switch {
	case !table.Sealed():
		return stored, nil
	case r.ring == nil:
		plain, err = checked(r.rowPlace(table, key), stored)
	default:
		plain, err = r.open(r.rowPlace(table, key), stored)
	}
	if err != nil && fault.KindOf(err) == fault.Internal {
		return nil, damaged(rowName(table, key), err)
	}
	return plain, err
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(place, plain []byte) []byte {
	out := append(make([]byte, 0, len(plain)+crc32.Size), plain...)
	return binary.BigEndian.AppendUint32(out, crc32.Update(crc32.Checksum(place, castagnoli), castagnoli, plain))
}

func checked(place, stored []byte) ([]byte, error) {
	n := len(stored) - crc32.Size
	if n < 0 || binary.BigEndian.Uint32(stored[n:]) != crc32.Update(crc32.Checksum(place, castagnoli), castagnoli, stored[:n]) {
		return nil, errChecksum
	}
	return stored[:n:n], nil
}

// The ways in which a record can be damaged, besides those of package keyring.
var (
	errChecksum  = errors.New("it fails its checksum")
	errMalformed = errors.New("it does not decode")
	errMissing   = errors.New("it is missing")
)

func damaged(what string, cause error) error {
	return fault.New(fault.DataLoss, "%s is damaged (%w): restore the store from a backup", what, cause)
}

func rowName(table backend.Table, key []byte) string {
	id, err := uuid.FromBytes(key)
	switch {
	case err == nil && table == backend.Headers:
		return "the header of node " + id.String()
	case err == nil && table == backend.Bodies:
		return "the body of node " + id.String()
	case err == nil && table == backend.Edges:
		return "edge " + id.String()
	case table == backend.Attachments && len(key) > len(id):
		return fmt.Sprintf("attachment %x of node %s", key[len(id):], uuid.UUID(key))
	default:
		return fmt.Sprintf("record %x of table %s", key, table)
	}
}
