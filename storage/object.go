package storage

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// An object is a value under a key in a named table, for whatever the host
// keeps besides nodes and edges. Keys may be users' text, so a row's key is the
// table's term and a keyed hash, and the object's own key is in the value.
const (
	objectKey   = 1
	objectValue = 2
)

func (s *Store) objectRow(table, key string) []byte {
	name := s.keyedName(termObject, table+"\x00"+key)
	return backend.IndexKey(s.keyedTerm(termTable, table), name[:16])
}

func decodeObject(rowKey, plain []byte) (Change, error) {
	c := Change{Value: []byte{}}
	d := decoder{rest: plain}
	for d.next() {
		switch d.field {
		case objectKey:
			c.Key = string(d.bytes)
		case objectValue:
			c.Value = bytes.Clone(d.bytes)
		}
	}
	return c, d.end(backend.Objects, rowKey)
}

// Get returns an object's value, or ErrNotFound.
func (r *Reader) Get(table, key string) ([]byte, error) {
	rowKey := r.s.objectRow(table, key)
	plain, err := r.get(backend.Objects, rowKey)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s %q: %w", table, key, err)
	case plain == nil:
		return nil, ErrNotFound
	}
	c, err := decodeObject(rowKey, plain)
	return c.Value, err
}

// Each visits a table's objects in key order, until fn fails. It reads the
// whole table first.
func (r *Reader) Each(table string, fn func(key string, value []byte) error) error {
	all, err := r.objects(table)
	for i := 0; i < len(all) && err == nil; i++ {
		err = fn(all[i].Key, all[i].Value)
	}
	return err
}

func (r *Reader) objects(table string) ([]Change, error) {
	var all []Change
	span := backend.Prefix(backend.IndexKey(r.s.keyedTerm(termTable, table), nil))
	err := r.scan(backend.Objects, span, func(key, plain []byte) error {
		c, err := decodeObject(key, plain)
		all = append(all, c)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", table, err)
	}
	slices.SortFunc(all, func(a, b Change) int { return strings.Compare(a.Key, b.Key) })
	return all, nil
}

// Put stores a copy of value as an object.
func (tx *Tx) Put(table, key string, value []byte) {
	plain := appendText(make([]byte, 0, len(key)+len(value)+16), objectKey, key)
	plain = appendBytes(plain, objectValue, value)
	tx.put(backend.Objects, tx.s.objectRow(table, key), plain)
	tx.changes = append(tx.changes, tableChange{table, Change{Key: key, Value: plain[len(plain)-len(value):]}})
}

// Delete removes an object, if there is one.
func (tx *Tx) Delete(table, key string) {
	tx.del(backend.Objects, tx.s.objectRow(table, key))
	tx.changes = append(tx.changes, tableChange{table, Change{Key: key, Deleted: true}})
}

// PutState puts an object with no log entry, or deletes it if value is nil. It
// is for bookkeeping that nobody asked for, such as a sink's cursor.
func (s *Store) PutState(ctx context.Context, table, key string, value []byte) error {
	return s.write(ctx, func(tx *Tx) error {
		if value == nil {
			tx.Delete(table, key)
		} else {
			tx.Put(table, key, value)
		}
		return nil
	})
}
