package bolt

import (
	"bytes"
	"fmt"
	"runtime/debug"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// tx is a backend.Reader or Writer over numbered buckets. Everything goes
// through get, cursor, put and delete, which know of the overlay.
type tx struct {
	btx  *bbolt.Tx
	path string
	snapshot
	trees   []tree
	written []write
	// refused is a write that bbolt would not take when it is merged.
	refused error
	// inFile is set while bbolt reads pages. It panics on a damaged one.
	inFile bool
}

type tree struct {
	number byte
	bucket *bbolt.Bucket
	// finder serves get, since bbolt's own Get allocates a cursor each time.
	finder *bbolt.Cursor
}

type write struct {
	bucket byte
	entry  *entry
	data   []byte
}

// run calls fn and ends the transaction.
func (t *tx) run(fn func() error) (err error) {
	t.path = t.btx.DB().Path()
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = t.btx.Rollback() }() // Fails only after a commit.
	defer t.catch(&err)
	return fn()
}

// catch, when deferred, turns a panic over a damaged or truncated file into an
// error, and lets any other pass.
func (t *tx) catch(err *error) {
	p := recover()
	if p == nil {
		return
	}
	if _, isFault := p.(interface{ Addr() uintptr }); !isFault && !t.inFile {
		panic(p)
	}
	*err, t.inFile = damaged(t.path, p), false
}

// tree has a nil bucket if no merge has made it yet.
func (t *tx) tree(bucket byte) tree {
	for _, known := range t.trees {
		if known.number == bucket {
			return known
		}
	}
	t.inFile = true
	found := tree{number: bucket, bucket: t.btx.Bucket([]byte{bucket})}
	t.inFile = false
	if found.bucket != nil {
		found.finder = found.bucket.Cursor()
	}
	t.trees = append(t.trees, found)
	return found
}

// get returns nil for a missing key.
func (t *tx) get(bucket byte, key []byte) []byte {
	if _, e := t.overlay.lists[bucket].around(key, nil); e != nil && bytes.Equal(e.key, key) {
		if v := e.at(t.commit); v != nil {
			return v.data
		}
	}
	finder := t.tree(bucket).finder
	if finder == nil {
		return nil
	}
	t.inFile = true
	found, data := finder.Seek(key)
	t.inFile = false
	if !bytes.Equal(found, key) {
		return nil
	}
	return data
}

// put copies key and data.
func (t *tx) put(bucket byte, key, data []byte) {
	both := append(append(make([]byte, 0, len(key)+len(data)), key...), data...)
	t.set(bucket, both[:len(key):len(key)], both[len(key):])
}

func (t *tx) delete(bucket byte, key []byte) { t.set(bucket, bytes.Clone(key), nil) }

func (t *tx) set(bucket byte, key, data []byte) {
	if len(key) == 0 || len(key) > bbolt.MaxKeySize || len(data) > bbolt.MaxValueSize {
		t.refused = fmt.Errorf("bbolt cannot hold a key of %d bytes with a value of %d", len(key), len(data))
		return
	}
	t.written = append(t.written, write{bucket, t.overlay.set(bucket, key, data, t.commit), data})
}

// undo takes writes that were not committed out of the overlay.
func (t *tx) undo() {
	for _, w := range slices.Backward(t.written) {
		w.entry.newest.Store(w.entry.newest.Load().older)
	}
}

// Get implements backend.Reader.
func (t *tx) Get(table backend.Table, key []byte) (_ []byte, err error) {
	defer t.catch(&err)
	return t.get(byte(table), key), nil
}

// GetMany implements backend.Reader.
func (t *tx) GetMany(table backend.Table, keys [][]byte) (_ [][]byte, err error) {
	defer t.catch(&err)
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = t.get(byte(table), key)
	}
	return values, nil
}

// Scan implements backend.Reader.
func (t *tx) Scan(table backend.Table, r backend.Range, fn func(key, value []byte) bool) (err error) {
	defer t.catch(&err)
	c := t.cursor(byte(table))
	var key, data []byte
	step := c.next
	if r.Descending {
		step = c.prev
		key, data = c.before(r.To)
	} else {
		key, data = c.seek(r.From)
	}
	for n := 1; key != nil && within(r, key) && fn(key, data) && n != r.Limit; n++ {
		key, data = step()
	}
	return nil
}

func within(r backend.Range, key []byte) bool {
	return bytes.Compare(key, r.From) >= 0 && (r.To == nil || bytes.Compare(key, r.To) < 0)
}

// Apply implements backend.Writer.
func (t *tx) Apply(writes []backend.Write) error {
	t.written = slices.Grow(t.written, len(writes))
	for _, w := range writes {
		if w.Delete {
			t.delete(byte(w.Table), w.Key)
		} else {
			t.put(byte(w.Table), w.Key, w.Value)
		}
	}
	return t.refused
}
