package storage

import (
	"bytes"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// Tx stages the writes of one Update. Reads of one record, FindEdge and Counts
// see them; lists see only earlier Updates.
type Tx struct {
	Reader
	w     backend.Writer
	group *group

	writes []backend.Write
	// rows finds what this Tx has written or read, by place.
	rows map[string]row
	// triples has the edges that may have a triple, if this Tx has put or sought it.
	triples map[string][]uuid.UUID
	// attached lists, by node, the attachments that this Tx has put.
	attached map[uuid.UUID][][]byte
	counted  Counts
	changes  []tableChange
	log      []logEntry
	// idle says that nothing was written, not even straight to w.
	idle bool
	// newRing replaces the keyring.
	newRing *keyring.Ring
}

type row struct {
	// plain is nil for a row that does not exist.
	plain []byte
	// write is the row's position in writes plus one, or zero if it was only read.
	write int
}

func (tx *Tx) known(table backend.Table, key []byte) (plain []byte, ok bool) {
	r, ok := tx.rows[string(tx.rowPlace(table, key))]
	return r.plain, ok
}

func (tx *Tx) wrote(table backend.Table, key []byte) bool {
	return tx.rows[string(tx.rowPlace(table, key))].write > 0
}

// remember saves a round trip when the caller reads a record and then puts it.
func (tx *Tx) remember(table backend.Table, key, plain []byte) {
	tx.rows[string(tx.rowPlace(table, key))] = row{plain: plain}
}

// put keeps key and plain, and seals plain when the Update is applied.
func (tx *Tx) put(table backend.Table, key, plain []byte) {
	if plain == nil {
		plain = []byte{}
	}
	if table == backend.Attachments && len(key) >= len(uuid.Nil) {
		if tx.attached == nil {
			tx.attached = map[uuid.UUID][][]byte{}
		}
		tx.attached[uuid.UUID(key)] = append(tx.attached[uuid.UUID(key)], key)
	}
	tx.stage(backend.Write{Table: table, Key: key, Value: plain})
}

func (tx *Tx) del(table backend.Table, key []byte) {
	tx.stage(backend.Write{Table: table, Key: key, Delete: true})
}

func (tx *Tx) stage(w backend.Write) {
	place := tx.rowPlace(w.Table, w.Key)
	n := tx.rows[string(place)].write
	if n == 0 {
		tx.writes = append(tx.writes, w)
		n = len(tx.writes)
	}
	tx.writes[n-1] = w
	tx.rows[string(place)] = row{plain: w.Value, write: n}
}

// reindex moves a record from the index keys that it had to those that it has.
// No point read needs them, so they stay out of rows.
func (tx *Tx) reindex(table backend.Table, before, after [][]byte) {
	differ := func(keys, others [][]byte, remove bool) {
		for i, key := range keys {
			// Both lists are in the same order, so most keys are found at once.
			if i < len(others) && bytes.Equal(key, others[i]) {
				continue
			}
			if !slices.ContainsFunc(others, func(other []byte) bool { return bytes.Equal(key, other) }) {
				tx.writes = append(tx.writes, backend.Write{Table: table, Key: key, Delete: remove})
			}
		}
	}
	differ(before, after, true)
	differ(after, before, false)
}

// Prefetch reads the headers of nodes, and edges, all at once. It changes no
// result, but spares PostgreSQL a round trip for each that the Tx then uses.
func (tx *Tx) Prefetch(nodes, edges []uuid.UUID) error {
	if !tx.s.backend.Traits().Shared {
		return nil
	}
	if err := tx.prefetch(backend.Headers, nodes); err != nil {
		return err
	}
	return tx.prefetch(backend.Edges, edges)
}

func (tx *Tx) prefetch(table backend.Table, ids []uuid.UUID) error {
	var keys [][]byte
	for _, id := range ids {
		if _, ok := tx.known(table, id[:]); !ok {
			keys = append(keys, idKey(id))
		}
	}
	values, err := tx.getMany(table, keys)
	for i := 0; i < len(values) && err == nil; i++ {
		tx.remember(table, keys[i], values[i])
	}
	return err
}
