package audit

import (
	"bytes"
	"encoding/hex"
	"maps"
	"slices"

	"github.com/cortex-host/cortex/storage"
)

// valueSeparator stands between the old and the new value in an attachment.
var valueSeparator = []byte{'\n'}

// AppendNode is Append for a change to the node that is the record's target.
// It adds keyed hashes of the node before and after, either of which may be
// nil, and attaches the values. Nothing is attached once the node is gone.
func (l *Log) AppendNode(tx *storage.Tx, rec *Record, before, after *storage.Node) error {
	var values [2][]byte
	for i, node := range [...]*storage.Node{before, after} {
		if node == nil {
			continue
		}
		values[i] = l.nodeValue(node)
		if node.Namespace != "" && !slices.Contains(rec.Namespaces, node.Namespace) {
			rec.Namespaces = append(rec.Namespaces, node.Namespace)
		}
	}
	rec.BeforeHash, rec.AfterHash = l.keyedHash(values[0]), l.keyedHash(values[1])
	if err := l.Append(tx, rec); err != nil {
		return err
	}
	if after != nil && l.config.Values != "hash" {
		tx.Attach(after.ID, rec.ID, bytes.Join(values[:], valueSeparator))
	}
	return nil
}

func (l *Log) keyedHash(value []byte) string {
	if len(value) == 0 {
		return ""
	}
	sum := l.store.KeyedHash(value)
	return hex.EncodeToString(sum[:])
}

// nodeValue returns the JSON that is hashed and attached. It leaves out the
// access statistics, so that one change's after_hash is the next one's
// before_hash.
func (l *Log) nodeValue(n *storage.Node) []byte {
	e := encoder{buf: make([]byte, 0, 512+len(n.Title)+len(n.Body))}
	e.buf = appendID(append(e.buf, `{"id":"`...), n.ID)
	e.text(`","kind":`, n.Kind)
	e.text(`,"title":`, n.Title)
	e.text(`,"body":`, n.Body)
	e.texts(`,"tags":`, n.Tags)
	e.raw(`,"metadata":{`)
	secrets := encoder{}
	for i, key := range slices.Sorted(maps.Keys(n.Metadata)) {
		if e.key(i, key) {
			e.text("", n.Metadata[key])
		} else {
			secrets.texts("", []string{key, n.Metadata[key]})
		}
	}
	e.number(`},"importance":`, n.Importance)
	e.text(`,"namespace":`, n.Namespace)
	e.text(`,"collection":`, n.Collection)
	e.text(`,"owner":`, n.Owner)
	e.text(`,"state":`, n.State)
	e.integer(`,"version":`, int64(n.Version))
	e.instant(`,"created_at":`, n.CreatedAt)
	e.instant(`,"updated_at":`, n.UpdatedAt)
	if !n.DeletedAt.IsZero() {
		e.instant(`,"deleted_at":`, n.DeletedAt)
	}
	if secrets.buf != nil {
		// This shows that a secret changed. With the id in it, it does not show
		// that two nodes share one.
		e.text(`,"redacted_hash":`, l.keyedHash(appendID(secrets.buf, n.ID)))
	}
	return append(e.buf, '}')
}
