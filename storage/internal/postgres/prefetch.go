package postgres

import "github.com/cortex-host/cortex/storage/internal/backend"

const (
	maxHabits = 32
	// habitLife is how many transactions a row is fetched for after its last use.
	habitLife = 16
)

// habits remembers which bookkeeping rows, such as counts and the log's head,
// write transactions keep reading, so that they can come back with the lock.
type habits struct{ life map[rowKey]int }

var bookkeeping = []backend.Table{backend.Boot, backend.Meta, backend.LogState}

func (h *habits) note(k rowKey) {
	if h.life == nil {
		h.life = map[rowKey]int{}
	}
	for _, table := range bookkeeping {
		if k.table == table && (len(h.life) < maxHabits || h.life[k] > 0) {
			h.life[k] = habitLife
		}
	}
}

// prefetch queues the reads that this transaction is likely to make.
func (t *tx) prefetch() {
	life := t.rows.habits.life
	for _, table := range bookkeeping {
		var keys [][]byte
		for k := range life {
			if k.table != table {
				continue
			}
			keys = append(keys, []byte(k.key))
			if life[k]--; life[k] == 0 {
				delete(life, k)
			}
		}
		t.queueFetch(table, keys, t.rows.known)
	}
}
