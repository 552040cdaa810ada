package storage

import "github.com/cortex-host/cortex/storage/internal/backend"

// Counts are the numbers of live nodes, soft-deleted nodes and edges.
type Counts struct {
	Live, Deleted, Edges int64
}

var metaCounts = []byte("counts")

const (
	countLive = iota + 1
	countDeleted
	countEdges
)

func (c *Counts) add(more Counts) {
	c.Live += more.Live
	c.Deleted += more.Deleted
	c.Edges += more.Edges
}

func (c *Counts) addNode(h *Header, n int64) {
	if h.DeletedAt.IsZero() {
		c.Live += n
	} else {
		c.Deleted += n
	}
}

// Counts reads one row, which every commit keeps current.
func (r *Reader) Counts() (Counts, error) {
	var c Counts
	plain, err := r.get(backend.Meta, metaCounts)
	if err != nil {
		return c, err
	}
	d := decoder{rest: plain}
	for d.next() {
		switch n := int64(d.number); d.field {
		case countLive:
			c.Live = n
		case countDeleted:
			c.Deleted = n
		case countEdges:
			c.Edges = n
		}
	}
	if r.tx != nil {
		c.add(r.tx.group.counted)
		c.add(r.tx.counted)
	}
	return c, d.end(backend.Meta, metaCounts)
}

func (tx *Tx) saveCounts() error {
	if tx.group.counted == (Counts{}) {
		return nil
	}
	c, err := tx.Counts()
	b := appendUint(make([]byte, 0, 16), countLive, uint64(c.Live))
	b = appendUint(b, countDeleted, uint64(c.Deleted))
	tx.put(backend.Meta, metaCounts, appendUint(b, countEdges, uint64(c.Edges)))
	return err
}
