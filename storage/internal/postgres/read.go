package postgres

import (
	"bytes"

	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// A scan reads pages that grow from firstPage rows towards pageBytes.
const (
	firstPage = 128
	maxPage   = 8192
	pageBytes = 4 << 20
)

// lastKey sorts after every key, so that an open range needs no SQL of its own.
var lastKey = bytes.Repeat([]byte{0xff}, 512)

func valueColumn(table backend.Table, keysOnly bool) string {
	if table.Index() || keysOnly {
		return "''::bytea"
	}
	return "value"
}

// Get implements backend.Reader.
func (t *tx) Get(table backend.Table, key []byte) ([]byte, error) {
	values, err := t.GetMany(table, [][]byte{key})
	if err != nil {
		return nil, err
	}
	return values[0], nil
}

// GetMany implements backend.Reader.
func (t *tx) GetMany(table backend.Table, keys [][]byte) ([][]byte, error) {
	var known map[rowKey][]byte
	missing := keys
	if t.rows == nil {
		known = make(map[rowKey][]byte, len(keys))
	} else {
		known, missing = t.rows.known, nil
		for _, key := range keys {
			k := rowKey{table, string(key)}
			t.rows.habits.note(k)
			if _, ok := known[k]; !ok {
				missing = append(missing, key)
			}
		}
	}
	if len(missing) > 0 {
		t.queueFetch(table, missing, known)
		_ = t.send() // kept in t.err
	}
	if t.err != nil {
		return nil, t.err
	}
	values := make([][]byte, len(keys))
	for i, key := range keys {
		values[i] = known[rowKey{table, string(key)}]
	}
	return values, nil
}

func (t *tx) queueFetch(table backend.Table, keys [][]byte, into map[rowKey][]byte) {
	if len(keys) == 0 {
		return
	}
	for _, key := range keys {
		into[rowKey{table, string(key)}] = nil
	}
	t.queue(func(row pgx.Rows) error {
		var key, value []byte
		err := row.Scan(&key, &value)
		into[rowKey{table, string(key)}] = value
		return err
	}, "SELECT key, "+valueColumn(table, false)+" FROM "+tableName(table)+" WHERE key = ANY ($1)", keys)
}

// Scan implements backend.Reader. It pages by key, so fn is free to read.
func (t *tx) Scan(table backend.Table, r backend.Range, fn func(key, value []byte) bool) error {
	t.queueTable(table)
	sql := "SELECT key, " + valueColumn(table, r.KeysOnly) + " FROM " + tableName(table) +
		" WHERE key >= $1 AND key < $2 ORDER BY key" + direction(r.Descending) + " LIMIT $3"
	from, to := append([]byte{}, r.From...), r.To
	if to == nil {
		to = lastKey
	}
	want := firstPage
	if r.Limit > 0 {
		want = min(r.Limit, maxPage)
	}
	for left := r.Limit; ; {
		var p page
		if err := t.query(p.add, sql, from, to, want); err != nil {
			return err
		}
		for i, key := range p.keys {
			if !fn(key, p.values[i]) {
				return nil
			}
		}
		n := len(p.keys)
		if left -= n; left == 0 || n < want && !p.full() {
			return nil
		}
		if r.Descending {
			to = p.keys[n-1]
		} else {
			from = backend.After(p.keys[n-1])
		}
		want = max(1, min(4*n, maxPage, pageBytes/(p.size/n+1)))
		if r.Limit > 0 {
			want = min(want, left)
		}
	}
}

type page struct {
	keys, values [][]byte
	size         int
}

func (p *page) full() bool { return p.size > 4*pageBytes }

// add drops the rest of a page whose rows turn out far larger than the last.
func (p *page) add(row pgx.Rows) error {
	if p.full() {
		return nil
	}
	var key, value []byte
	err := row.Scan(&key, &value)
	p.keys, p.values = append(p.keys, key), append(p.values, value)
	p.size += len(key) + len(value)
	return err
}

func direction(descending bool) string {
	if descending {
		return " DESC"
	}
	return ""
}
