package storage

import (
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// lookup is a search of an index whose positions end in the ids of table.
type lookup struct {
	index, table backend.Table
	groups       [][]backend.Term
	// loose, if set, is cheaper than groups but finds more. It is used for as
	// long as a good part of what it finds is wanted.
	loose [][]backend.Term
	span  backend.Range
	limit int
}

// search returns up to l.limit records that the index finds and selects accepts.
func search[T any](r *Reader, l lookup, decode func(key, plain []byte) (T, error), selects func(*T) bool) ([]T, error) {
	const maxBatch = 1024
	var found []T
	for seen := 0; ; seen += l.span.Limit {
		groups := l.groups
		if l.span.Limit = maxBatch; l.limit > 0 {
			l.span.Limit = min(maxBatch, l.limit-len(found))
		}
		if l.loose != nil && 4*len(found) >= seen {
			groups, l.span.Limit = l.loose, max(l.span.Limit, 16)
		}
		positions, keys, values, err := r.match(&l, groups)
		if err != nil {
			return nil, err
		}
		found = slices.Grow(found, len(values))
		for i, plain := range values {
			if plain == nil {
				return nil, damaged(rowName(l.table, keys[i]), errMissing)
			}
			record, err := decode(keys[i], plain)
			if err != nil {
				return nil, err
			}
			if found = append(found, record); !selects(&found[len(found)-1]) {
				found = found[:len(found)-1]
			} else if len(found) == l.limit {
				return found, nil
			}
		}
		if len(positions) < l.span.Limit {
			return found, nil
		}
		l.span = past(l.span, positions[len(positions)-1])
	}
}

// match returns one batch of positions, with the rows that they point to.
func (r *Reader) match(l *lookup, groups [][]backend.Term) (positions, keys, values [][]byte, err error) {
	if positions, err = r.b.Match(l.index, groups, l.span); err != nil {
		return nil, nil, nil, err
	}
	keys = make([][]byte, len(positions))
	for i, position := range positions {
		keys[i] = position[max(0, len(position)-len(uuid.Nil)):]
	}
	values, err = r.getMany(l.table, keys)
	return positions, keys, values, err
}

// idsAfter starts from the very first id if after is uuid.Nil.
func idsAfter(after uuid.UUID, limit int) backend.Range {
	if after == uuid.Nil {
		return backend.Range{Limit: limit}
	}
	return backend.Range{From: backend.After(after[:]), Limit: limit}
}

func list[T any](r *Reader, table backend.Table, span backend.Range, decode func(key, plain []byte) (T, error)) ([]T, error) {
	var all []T
	err := r.scan(table, span, func(key, plain []byte) error {
		record, err := decode(key, plain)
		all = append(all, record)
		return err
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

func (r *Reader) ids(table backend.Table, after uuid.UUID, limit int) ([]uuid.UUID, error) {
	span := idsAfter(after, limit)
	span.KeysOnly = true
	return list(r, table, span, func(key, _ []byte) (uuid.UUID, error) {
		id, err := uuid.FromBytes(key)
		if err != nil {
			return id, damaged(rowName(table, key), errMalformed)
		}
		return id, nil
	})
}
