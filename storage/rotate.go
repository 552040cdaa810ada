package storage

import (
	"context"
	"encoding/binary"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// sealLimit is when a data key is replaced unasked. With random nonces, GCM
// allows 2^32 seals under one key.
const sealLimit = 1 << 30

// KeyEvent is something that the store did to its data keys by itself.
type KeyEvent struct {
	// Key is the number of the current data key.
	Key uint32
	// Retired says that re-sealing has ended and the older keys are gone.
	// Otherwise Key is new, because the one before it had sealed enough.
	Retired bool
}

// KeyStatus describes the data keys of an encrypted store.
type KeyStatus struct {
	// Key is the number of the data key that seals. They count from 1.
	Key       uint32
	CreatedAt time.Time
	// Seals is how many values it has sealed.
	Seals uint64
	// OldKeys is how many earlier keys the keyring still holds.
	OldKeys int
	// Resealing says that records are being moved off the old keys.
	Resealing bool
	// Damaged is how often re-sealing met a record that does not open. The old
	// keys then stay.
	Damaged int
}

var errNotEncrypted = fault.New(fault.FailedPrecondition,
	"the store is not encrypted, so it has no keys: `cortex security encrypt` converts it")

// KeyStatus fails for a store that is not encrypted.
func (r *Reader) KeyStatus() (KeyStatus, error) {
	if r.ring == nil {
		return KeyStatus{}, errNotEncrypted
	}
	rows, err := readBoot(r.b)
	if err != nil {
		return KeyStatus{}, err
	}
	ring, err := r.ring.Reload(rows.keyring)
	if err != nil {
		return KeyStatus{}, r.s.opts.Key.refusal(err)
	}
	p, err := r.resealProgress(ring)
	return KeyStatus{
		Key: ring.Current(), CreatedAt: ring.Created(), Seals: parseSeals(rows.seals),
		OldKeys: ring.Len() - 1, Resealing: ring.Len() > 1 && !p.Done, Damaged: p.Damaged,
	}, err
}

// RotateKey adds a data key. It seals from this commit on, at every host, and
// older records move to it in the background.
func (tx *Tx) RotateKey() (KeyStatus, error) {
	if tx.ring == nil {
		return KeyStatus{}, errNotEncrypted
	}
	ring, err := tx.ring.Rotate(tx.s.now())
	if err != nil {
		return KeyStatus{}, err
	}
	return KeyStatus{Key: ring.Current(), CreatedAt: ring.Created(), OldKeys: ring.Len() - 1, Resealing: true}, tx.setRing(ring)
}

func (tx *Tx) setRing(ring *keyring.Ring) error {
	stored, err := ring.Wrap()
	if err == nil {
		tx.put(backend.Boot, bootKeyring, stored)
		tx.ring, tx.newRing = ring, ring
	}
	return err
}

func parseSeals(row []byte) uint64 {
	n, _ := binary.Uvarint(row)
	return n
}

// saveSeals counts the rows that tx is about to seal, too.
func (tx *Tx) saveSeals() {
	g := tx.group
	if g.ring == nil {
		return
	}
	n := g.seals + g.sealed
	for _, w := range tx.writes {
		if w.Table.Sealed() && !w.Delete {
			n++
		}
	}
	tx.put(backend.Boot, bootSeals, binary.AppendUvarint(nil, n))
}

// tendKeys rotates and re-seals whenever there is need. All of its state is in
// the store, so it resumes after a crash, and several hosts share the work.
func (s *Store) tendKeys(ctx context.Context) {
	for await(ctx, s.rotating) {
		for {
			due, err := s.keysDue(ctx)
			if err == nil && due {
				err = s.write(ctx, func(tx *Tx) error { return tx.tendKeys(ctx) })
			}
			if ctx.Err() != nil || (err == nil && !due) {
				break
			}
			if err != nil {
				s.logger.Warn("re-sealing has paused", "error", err)
				await(ctx, time.After(20*retryInterval))
			}
		}
	}
}

func (s *Store) keysDue(ctx context.Context) (due bool, err error) {
	err = s.View(ctx, func(r *Reader) error {
		status, err := r.KeyStatus()
		due = status.Resealing || status.Seals >= s.opts.sealLimit
		return err
	})
	return due, err
}

func (tx *Tx) tendKeys(ctx context.Context) error {
	if g := tx.group; g.seals+g.sealed >= tx.s.opts.sealLimit {
		status, err := tx.RotateKey()
		if err != nil {
			return err
		}
		return tx.recordKeyEvent(KeyEvent{Key: status.Key})
	}
	return tx.reseal(ctx)
}

func (tx *Tx) recordKeyEvent(event KeyEvent) error {
	if tx.s.opts.KeyRecord == nil {
		return nil
	}
	return tx.AppendLog(tx.s.opts.KeyRecord(event))
}
