// Package objects keeps small JSON values, such as tokens and grants, in the
// store's object tables, and finds them by shortened ids. It may import
// storage, audit and caller.
package objects

import (
	"encoding/json"
	"errors"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Table is an object table whose values are a T as JSON.
type Table[T any] struct{ Name string }

// Get returns nil, and no error, if there is no such key.
func (t Table[T]) Get(r *storage.Reader, key string) (*T, error) {
	data, err := r.Get(t.Name, key)
	if errors.Is(err, storage.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return t.decode(key, data)
}

// Each visits every value, in key order. The values are fn's to keep.
func (t Table[T]) Each(r *storage.Reader, fn func(key string, value *T)) error {
	return r.Each(t.Name, func(key string, data []byte) error {
		value, err := t.decode(key, data)
		if err == nil {
			fn(key, value)
		}
		return err
	})
}

// Put stores a value.
func (t Table[T]) Put(tx *storage.Tx, key string, value *T) error {
	data, err := json.Marshal(value)
	if err != nil {
		return err
	}
	tx.Put(t.Name, key, data)
	return nil
}

// Delete removes a value, if there is one.
func (t Table[T]) Delete(tx *storage.Tx, key string) { tx.Delete(t.Name, key) }

// Change is a key's new value: nil if it was deleted, or if Err says why it
// cannot be read.
type Change[T any] struct {
	Key   string
	Value *T
	Err   error
}

// Watch is storage.Store.Watch with decoded values, which are fn's to keep.
func (t Table[T]) Watch(store *storage.Store, fn func(changes []Change[T], reset bool)) error {
	return store.Watch(t.Name, func(raw []storage.Change, reset bool) {
		changes := make([]Change[T], len(raw))
		for i, c := range raw {
			if changes[i].Key = c.Key; !c.Deleted {
				changes[i].Value, changes[i].Err = t.decode(c.Key, c.Value)
			}
		}
		fn(changes, reset)
	})
}

func (t Table[T]) decode(key string, data []byte) (*T, error) {
	value := new(T)
	if err := json.Unmarshal(data, value); err != nil {
		return nil, fault.New(fault.DataLoss, "the entry %q of %s is damaged: %w", key, t.Name, err)
	}
	return value, nil
}
