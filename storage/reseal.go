package storage

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// One step of re-sealing is small, since other writers wait for it.
const (
	resealRows  = 512
	resealBytes = 1 << 20
)

// progress is how far re-sealing has come: through the tables, and then
// through the log's streams.
type progress struct {
	// Key is the data key that records move to. A newer one starts afresh.
	Key     uint32        `json:"key"`
	Table   backend.Table `json:"table"`
	From    []byte        `json:"from,omitempty"`
	Stream  int           `json:"stream,omitempty"`
	Seq     uint64        `json:"seq,omitempty"`
	Damaged int           `json:"damaged,omitempty"`
	Done    bool          `json:"done,omitempty"`
}

func (r *Reader) resealProgress(ring *keyring.Ring) (progress, error) {
	var p progress
	row, err := r.get(backend.Boot, bootReseal)
	// Starting again is always safe, whereas skipping records would lose them.
	if row, _ = checked(bootReseal, row); json.Unmarshal(row, &p) != nil || p.Key != ring.Current() || p.Table < backend.Boot || p.Stream < 0 {
		p = progress{Key: ring.Current(), Table: backend.Boot}
	}
	return p, err
}

// reseal takes one step. The last drops the old keys.
func (tx *Tx) reseal(ctx context.Context) error {
	p, err := tx.resealProgress(tx.ring)
	if err != nil || p.Done || tx.ring.Len() == 1 {
		return err
	}
	for p.Table.Valid() && !p.Table.Sealed() {
		p.Table++
	}
	switch {
	case p.Table.Valid():
		err = tx.resealTable(&p)
	case p.Stream < len(logStreams):
		err = tx.resealStream(ctx, &p)
	case p.Damaged > 0:
		p.Done = true
	default:
		return tx.retireKeys()
	}
	if err != nil {
		return err
	}
	row, err := json.Marshal(p)
	tx.put(backend.Boot, bootReseal, checksum(bootReseal, row))
	return err
}

func (tx *Tx) resealTable(p *progress) error {
	var last []byte
	var failed error
	rows, size := 0, 0
	err := tx.b.Scan(p.Table, backend.Range{From: p.From, Limit: resealRows}, func(key, sealed []byte) bool {
		last, rows = key, rows+1
		if !tx.ring.Stale(sealed) {
			return true
		}
		plain, err := tx.openRow(p.Table, key, sealed)
		if err == nil {
			tx.put(p.Table, bytes.Clone(key), plain)
		}
		size += len(plain)
		failed = tx.noteDamage(p, err)
		return failed == nil && size < resealBytes
	})
	switch {
	case failed != nil:
		return failed
	case rows == resealRows || size >= resealBytes:
		p.From = backend.After(last)
	default:
		p.Table, p.From = p.Table+1, nil
	}
	return err
}

func (tx *Tx) resealStream(ctx context.Context, p *progress) error {
	from := max(p.Seq, 1)
	next, err := tx.s.resealLog(ctx, tx, logStreams[p.Stream], from, resealRows)
	if p.Seq = next; err != nil {
		p.Seq = from + resealRows
	} else if next == 0 {
		p.Stream++
	}
	return tx.noteDamage(p, err)
}

// noteDamage lets re-sealing go on past a damaged record, and returns any other error.
func (tx *Tx) noteDamage(p *progress, err error) error {
	if err == nil || fault.KindOf(err) != fault.DataLoss {
		return err
	}
	p.Damaged++
	tx.s.logger.Error("a record cannot be re-sealed, so the old data keys stay", "error", err)
	return nil
}

func (tx *Tx) retireKeys() error {
	ring, err := tx.ring.Retire()
	if err != nil {
		return err
	}
	if err := tx.setRing(ring); err != nil {
		return err
	}
	tx.del(backend.Boot, bootReseal)
	return tx.recordKeyEvent(KeyEvent{Key: ring.Current(), Retired: true})
}
