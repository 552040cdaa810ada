package storage

import (
	"bytes"
	"context"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/archive"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

const (
	// loadBatch is the bytes that a load commits at a time. Each entry counts
	// entryCost more, for what it takes in memory on the way.
	loadBatch = 8 << 20
	entryCost = 256
	// maxRowKey is above any key that a store makes, and within what backends take.
	maxRowKey = 255
)

// loader is the archive.Sink that fills an empty backend, and seals under a
// keyring of its own.
type loader struct {
	ctx      context.Context //nolint:containedctx // It lives as long as the call.
	backend  backend.Backend
	opts     Options
	progress func(bytes int)
	// keepEncrypted encrypts the copy of an encrypted store whatever opts say.
	keepEncrypted bool

	// store is nil until Begin.
	store    *Store
	manifest archive.Manifest
	records  uint64

	// The last entry, against which the next one's order is checked.
	table  backend.Table
	key    []byte
	stream string
	seq    uint64

	// The batch.
	rows []backend.Write
	log  []LogRecord
	size int
}

func (l *loader) Begin(m archive.Manifest) (err error) {
	l.manifest = m
	l.opts.ReadOnly = false
	l.opts.Encryption = l.opts.Encryption || l.keepEncrypted && m.Encrypted
	if m.StoreFormat < 1 || len(m.Secrets) < secretsSize {
		return malformedCopy("its manifest")
	}
	if l.store, err = createStore(l.ctx, l.backend, l.opts, m.Secrets, m.StoreFormat); err != nil {
		return err
	}
	if newest := l.store.newestFormat(); m.StoreFormat > newest {
		return fault.New(fault.FailedPrecondition,
			"the backup is of a store with format %d, and this cortex reads only up to format %d: use the newer release that wrote it", m.StoreFormat, newest)
	}
	return nil
}

func (l *loader) Row(number uint8, key, value []byte) error {
	table := backend.Table(number)
	inOrder := l.stream == "" && (table > l.table || table == l.table && bytes.Compare(key, l.key) > 0)
	if !inOrder || !table.Valid() || table == backend.Boot || len(key) == 0 || len(key) > maxRowKey || table.Index() && len(value) > 0 {
		return malformedCopy("a row of table " + table.String())
	}
	both := slices.Concat(key, value)
	l.table, l.key = table, both[:len(key):len(key)]
	l.rows = append(l.rows, backend.Write{Table: table, Key: l.key, Value: both[len(key):]})
	return l.added(len(both), true)
}

func (l *loader) Record(stream string, seq uint64, hash, data []byte) error {
	if stream != l.stream {
		if slices.Index(logStreams[:], stream) <= slices.Index(logStreams[:], l.stream) {
			return malformedCopy("a stream of its log")
		}
		if err := l.flush(); err != nil {
			return err
		}
		l.stream, l.seq = stream, 0
	}
	if stream == "" || seq <= l.seq || seq > lastSeq || len(hash) != tlog.HashSize || bytes.IndexByte(data, '\n') >= 0 {
		return malformedCopy("an audit record")
	}
	l.seq = seq
	l.records++
	l.log = append(l.log, LogRecord{Seq: seq, Hash: tlog.Hash(hash), Data: bytes.Clone(data)})
	// A batch that ends within a tile would have its block written twice.
	return l.added(len(data), seq%backend.LogTile == 0 || l.size > 2*loadBatch)
}

func (l *loader) added(bytes int, mayFlush bool) error {
	if l.progress != nil {
		l.progress(bytes)
	}
	if l.size += bytes + entryCost; l.size < loadBatch || !mayFlush {
		return nil
	}
	return l.flush()
}

func (l *loader) flush() error {
	rows, log := l.rows, l.log
	l.rows, l.log, l.size = nil, nil, 0
	if len(rows)+len(log) == 0 {
		return nil
	}
	return l.store.write(l.ctx, func(tx *Tx) error {
		for i, w := range rows {
			rows[i].Value = tx.sealRow(w.Table, w.Key, w.Value)
		}
		if err := tx.w.Apply(rows); err != nil {
			return err
		}
		return tx.loadLog(l.stream, log)
	})
}

// finish returns the store, of the newest format.
func (l *loader) finish() (*Store, error) {
	if err := l.flush(); err != nil {
		return nil, err
	}
	return l.store, l.store.upgrade(l.ctx)
}

func malformedCopy(what string) error {
	return fault.New(fault.DataLoss, "the source is damaged: %s is malformed or out of order", what)
}
