package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"

	berrors "go.etcd.io/bbolt/errors"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// The journal is a byte stream, cut into chunks under rising keys. Each commit
// adds its length (8 bytes), its CRC-32C (4 bytes) and its writes. A write is
// a bucket number, the key's length and the value's length plus one (uvarints;
// zero removes the key), the key and the value.
const (
	commitHeader = 12
	// chunkSize lets four chunks share a page. Longer values would need runs
	// of free pages, and bbolt rewrites the last few with every append.
	chunkSize = 992
)

var (
	journalBucket = []byte("journal")
	castagnoli    = crc32.MakeTable(crc32.Castagnoli)
)

func (t *tx) appendJournal() error {
	size := commitHeader
	for _, w := range t.written {
		size += 8 + len(w.entry.key) + len(w.data)
	}
	buf := make([]byte, commitHeader, size)
	for _, w := range t.written {
		length := uint64(len(w.data))
		if w.data != nil {
			length++
		}
		buf = binary.AppendUvarint(append(buf, w.bucket), uint64(len(w.entry.key)))
		buf = append(append(binary.AppendUvarint(buf, length), w.entry.key...), w.data...)
	}
	binary.BigEndian.PutUint64(buf, uint64(len(buf[commitHeader:])))
	binary.BigEndian.PutUint32(buf[8:], crc32.Checksum(buf[commitHeader:], castagnoli))

	journal, err := t.btx.CreateBucketIfNotExists(journalBucket)
	if err != nil {
		return err
	}
	journal.FillPercent = 1
	var key [8]byte
	for chunk := range slices.Chunk(buf, chunkSize) {
		n, err := journal.NextSequence()
		if err != nil {
			return err
		}
		binary.BigEndian.PutUint64(key[:], n)
		if err := journal.Put(key[:], chunk); err != nil {
			return err
		}
	}
	return nil
}

func (t *tx) replayJournal() error {
	journal := t.btx.Bucket(journalBucket)
	if journal == nil {
		return nil
	}
	var stream []byte
	c := journal.Cursor()
	for k, chunk := c.First(); k != nil; k, chunk = c.Next() {
		stream = append(stream, chunk...)
	}
	for len(stream) > 0 {
		if len(stream) < commitHeader || binary.BigEndian.Uint64(stream) > uint64(len(stream[commitHeader:])) {
			return damaged(t.btx.DB().Path(), "its journal is cut short")
		}
		end := commitHeader + binary.BigEndian.Uint64(stream)
		writes := stream[commitHeader:end]
		if crc32.Checksum(writes, castagnoli) != binary.BigEndian.Uint32(stream[8:]) || !t.replay(writes) {
			return damaged(t.btx.DB().Path(), "a commit in its journal fails its checksum")
		}
		stream = stream[end:]
	}
	return nil
}

func (t *tx) replay(writes []byte) bool {
	for len(writes) > 0 {
		bucket := writes[0]
		keyLen, n := binary.Uvarint(writes[1:])
		if n <= 0 || bucket >= buckets {
			return false
		}
		dataLen, m := binary.Uvarint(writes[1+n:])
		if m <= 0 {
			return false
		}
		writes = writes[1+n+m:]
		if left := uint64(len(writes)); keyLen > left || dataLen > left-keyLen+1 {
			return false
		}
		key := writes[:keyLen:keyLen]
		writes = writes[keyLen:]
		var data []byte
		if dataLen > 0 {
			data, writes = writes[:dataLen-1:dataLen-1], writes[dataLen-1:]
		}
		t.overlay.set(bucket, key, data, t.commit)
	}
	return true
}

// merge moves the overlay into the trees, and empties the journal.
func (t *tx) merge() error {
	for bucket := range byte(buckets) {
		if err := t.mergeBucket(bucket); err != nil {
			return err
		}
	}
	if err := t.btx.DeleteBucket(journalBucket); err != nil && !errors.Is(err, berrors.ErrBucketNotFound) {
		return err
	}
	// Only a file that was closed cleanly, with its free list, has no journal.
	if !t.btx.DB().NoFreelistSync {
		return nil
	}
	_, err := t.btx.CreateBucket(journalBucket)
	return err
}

func (t *tx) mergeBucket(bucket byte) error {
	e := t.overlay.lists[bucket].head[0].Load()
	if e == nil {
		return nil
	}
	tree, err := t.btx.CreateBucketIfNotExists([]byte{bucket})
	if err != nil {
		return err
	}
	last, _ := tree.Cursor().Last()
	var appended, inserted int
	for ; e != nil; e = e.next[0].Load() {
		v := e.at(t.commit)
		switch {
		case v == nil:
		case v.data == nil:
			err = tree.Delete(e.key)
		case bytes.Compare(e.key, last) > 0:
			appended++
			err = tree.Put(e.key, v.data)
		default:
			inserted++
			err = tree.Put(e.key, v.data)
		}
		if err != nil {
			return err
		}
	}
	// Pages split in half suit keys that land anywhere. Ids and times mostly
	// rise, within each term or stream, and would leave them half empty.
	if table := backend.Table(bucket); appended > inserted || table == backend.NodeIndex || !table.Valid() {
		tree.FillPercent = 0.95
	}
	return nil
}
