package storage

import (
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// Reader reads one snapshot, from one goroutine, until the function that was
// given it returns. What its methods return is the caller's to keep.
type Reader struct {
	s    *Store
	b    backend.Reader
	ring *keyring.Ring
	// tx is nil in a View.
	tx    *Tx
	place []byte
}

// get returns a row's opened value, or nil. It is good until the transaction ends.
func (r *Reader) get(table backend.Table, key []byte) ([]byte, error) {
	if r.tx != nil {
		if plain, ok := r.tx.known(table, key); ok {
			return plain, nil
		}
	}
	value, err := r.b.Get(table, key)
	if value != nil && err == nil {
		value, err = r.openRow(table, key, value)
	}
	if r.tx != nil && err == nil {
		r.tx.remember(table, key, value)
	}
	return value, err
}

// getMany is get for many rows, except that it ignores a Tx's own writes, as
// the scan that found the keys did.
func (r *Reader) getMany(table backend.Table, keys [][]byte) ([][]byte, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	values, err := r.b.GetMany(table, keys)
	for i := 0; i < len(values) && err == nil; i++ {
		if values[i] != nil {
			values[i], err = r.openRow(table, keys[i], values[i])
		}
	}
	return values, err
}

// scan visits opened rows until fn fails.
func (r *Reader) scan(table backend.Table, span backend.Range, fn func(key, plain []byte) error) error {
	var failed error
	err := r.b.Scan(table, span, func(key, value []byte) bool {
		if !span.KeysOnly {
			if value, failed = r.openRow(table, key, value); failed != nil {
				return false
			}
		}
		failed = fn(key, value)
		return failed == nil
	})
	if failed != nil {
		return failed
	}
	return err
}
