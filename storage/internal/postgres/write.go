package postgres

import (
	"slices"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// maxUnsent bounds the bytes of writes that wait for the next round trip.
const maxUnsent = 8 << 20

type rowKey struct {
	table backend.Table
	key   string
}

// rowCache holds what a write transaction knows of single rows. With the
// writers' lock held, nobody else can make it wrong.
type rowCache struct {
	// known has a nil value for a row that is known to be missing.
	known  map[rowKey][]byte
	unsent map[backend.Table]map[string]backend.Write
	size   int
	habits *habits

	wrote bool
	// wake says that wakes, which may be nil, picked one of the writes.
	wakes func(backend.Write) bool
	wake  bool
}

func newRowCache(h *habits, wakes func(backend.Write) bool) *rowCache {
	return &rowCache{known: map[rowKey][]byte{}, unsent: map[backend.Table]map[string]backend.Write{}, habits: h, wakes: wakes}
}

// Apply implements backend.Writer. However often it is called, the commit has
// at most two statements for each table.
func (t *tx) Apply(writes []backend.Write) error {
	c := t.rows
	for _, w := range writes {
		key := string(w.Key)
		if w.Delete {
			w.Value = nil
		} else if w.Value == nil {
			w.Value = []byte{}
		}
		if c.unsent[w.Table] == nil {
			c.unsent[w.Table] = map[string]backend.Write{}
		}
		c.unsent[w.Table][key] = w
		c.known[rowKey{w.Table, key}] = w.Value
		c.wake = c.wake || c.wakes != nil && c.wakes(w)
		if err := t.grew(len(w.Key) + len(w.Value)); err != nil {
			return err
		}
	}
	return t.err
}

// grew notes a write of some bytes, and sends what waits if that is too much.
func (t *tx) grew(bytes int) error {
	t.rows.wrote = true
	if t.rows.size += bytes; t.rows.size < maxUnsent {
		return t.err
	}
	t.rows.size = 0
	t.queueWrites()
	return t.send()
}

func (t *tx) queueWrites() {
	for _, table := range backend.Tables() {
		t.queueTable(table)
	}
}

// queueTable puts a table's unsent writes ahead of whatever is queued next.
func (t *tx) queueTable(table backend.Table) {
	if t.rows == nil {
		return
	}
	unsent := t.rows.unsent[table]
	delete(t.rows.unsent, table)
	order := make([]string, 0, len(unsent))
	for key := range unsent {
		order = append(order, key)
	}
	// In key order, neighbours in the index are neighbours in the heap.
	slices.Sort(order)
	var keys, values, deleted [][]byte
	for _, key := range order {
		if w := unsent[key]; w.Delete {
			deleted = append(deleted, w.Key)
		} else {
			keys, values = append(keys, w.Key), append(values, w.Value)
		}
	}
	name := tableName(table)
	if len(deleted) > 0 {
		t.batch.Queue("DELETE FROM "+name+" WHERE key = ANY ($1)", deleted)
	}
	switch {
	case len(keys) == 0:
	case table.Index():
		t.batch.Queue("INSERT INTO "+name+" SELECT unnest($1::bytea[]) ON CONFLICT DO NOTHING", keys)
	default:
		t.batch.Queue("INSERT INTO "+name+` SELECT * FROM unnest($1::bytea[], $2::bytea[])
			ON CONFLICT (key) DO UPDATE SET value = excluded.value`, keys, values)
	}
}
