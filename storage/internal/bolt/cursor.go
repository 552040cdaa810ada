package bolt

import (
	"bytes"

	"go.etcd.io/bbolt"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// cursor walks a bucket's tree and overlay as one. Each move returns a nil key
// when nothing is left. Writes during a walk do it no harm.
type cursor struct {
	tx   *tx
	list *list
	tree *bbolt.Cursor

	key      []byte
	backward bool
	// The nearest key of each side that is not behind key.
	treeKey, treeData []byte
	entry             *entry
}

func (t *tx) cursor(bucket byte) *cursor {
	c := &cursor{tx: t, list: &t.overlay.lists[bucket]}
	if b := t.tree(bucket).bucket; b != nil {
		c.tree = b.Cursor()
	}
	return c
}

// seek moves to the first key that is not below key.
func (c *cursor) seek(key []byte) (k, data []byte) {
	if key == nil {
		key = []byte{}
	}
	c.backward = false
	_, c.entry = c.list.around(key, nil)
	if c.tree != nil {
		c.tx.inFile = true
		c.treeKey, c.treeData = c.tree.Seek(key)
		c.tx.inFile = false
	}
	return c.settle()
}

// before moves to the last key below key, or to the very last if key is nil.
func (c *cursor) before(key []byte) (k, data []byte) {
	c.backward = true
	c.entry, _ = c.list.around(key, nil)
	if c.tree != nil {
		c.tx.inFile = true
		c.treeKey = nil
		if key != nil {
			c.treeKey, _ = c.tree.Seek(key)
		}
		if c.treeKey == nil {
			c.treeKey, c.treeData = c.tree.Last()
		} else {
			c.treeKey, c.treeData = c.tree.Prev()
		}
		c.tx.inFile = false
	}
	return c.settle()
}

// next moves up. From before the first key it moves to the first.
func (c *cursor) next() (k, data []byte) {
	if c.backward {
		return c.seek(backend.After(c.key))
	}
	c.pass()
	return c.settle()
}

// prev moves down. From past the last key it moves to the last.
func (c *cursor) prev() (k, data []byte) {
	if !c.backward {
		return c.before(c.key)
	}
	c.pass()
	return c.settle()
}

// pass moves each side off the current key.
func (c *cursor) pass() {
	if c.entry != nil && bytes.Equal(c.entry.key, c.key) {
		c.passEntry()
	}
	if c.treeKey == nil || !bytes.Equal(c.treeKey, c.key) {
		return
	}
	c.tx.inFile = true
	if c.backward {
		c.treeKey, c.treeData = c.tree.Prev()
	} else {
		c.treeKey, c.treeData = c.tree.Next()
	}
	c.tx.inFile = false
}

func (c *cursor) passEntry() {
	if c.backward {
		c.entry, _ = c.list.around(c.entry.key, nil)
	} else {
		c.entry = c.entry.next[0].Load()
	}
}

// settle picks the nearer side, and passes keys that the overlay removes.
func (c *cursor) settle() (k, data []byte) {
	for c.entry != nil && !c.treeIsNearer() {
		v := c.entry.at(c.tx.commit)
		if v == nil {
			c.passEntry()
			continue
		}
		if c.key = c.entry.key; v.data != nil {
			return c.key, v.data
		}
		c.pass()
	}
	c.key = c.treeKey
	return c.key, c.treeData
}

func (c *cursor) treeIsNearer() bool {
	if c.treeKey == nil {
		return false
	}
	order := bytes.Compare(c.treeKey, c.entry.key)
	return order != 0 && (order > 0) == c.backward
}
