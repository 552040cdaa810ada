package bolt

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"

	"go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"
)

// journal is a run of pages that commits write in place, with one flush where
// bbolt needs two. The pages lie inside one large value that is alone in its
// bucket, so bbolt never moves or reads them, and the store stays one file.
//
// Each commit starts on a page of its own, where a torn write cannot harm the
// one before. It is the epoch, its length and CRC-32C (4 bytes each), and its
// writes. A merge draws a new epoch, which is how it empties the journal.
type journal struct {
	epoch             [8]byte
	offset            int64
	size, used, align int
}

const (
	commitHeader = 16
	// The journal starts small, and doubles each time that it fills.
	minJournal, maxJournal = 128 << 10, 4 << 20
)

var (
	// Each of these buckets has one key, of the same name.
	journalBucket, epochBucket = []byte("journal"), []byte("epoch")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func findJournal(btx *bbolt.Tx) journal {
	j := journal{align: btx.DB().Info().PageSize}
	if b := btx.Bucket(epochBucket); b != nil {
		copy(j.epoch[:], b.Get(epochBucket))
	}
	if b := btx.Bucket(journalBucket); b != nil && b.Root() != 0 {
		// The value starts somewhere in the bucket's first page.
		j.offset = (int64(b.Root()) + 1) * int64(j.align)
		j.size = max(0, len(b.Get(journalBucket))/j.align-1) * j.align
	}
	return j
}

// renew empties the journal as part of a merge, and gives it a size.
func (j *journal) renew(btx *bbolt.Tx, size int) error {
	epoch := make([]byte, len(j.epoch))
	_, _ = rand.Read(epoch) // It never fails.
	b, err := btx.CreateBucketIfNotExists(epochBucket)
	if err != nil {
		return err
	}
	if err := b.Put(epochBucket, epoch); err != nil || size == j.size {
		return err
	}
	if err := btx.DeleteBucket(journalBucket); err != nil && !errors.Is(err, berrors.ErrBucketNotFound) {
		return err
	}
	if b, err = btx.CreateBucket(journalBucket); err != nil {
		return err
	}
	return b.Put(journalBucket, make([]byte, size+j.align))
}

func (j *journal) pages(bytes int) int { return (bytes + j.align - 1) / j.align * j.align }

// encode returns a commit, in whole pages. Each write is a bucket number, the
// key's length and the value's length plus one (uvarints; zero removes the
// key), the key and the value.
func (j *journal) encode(buf []byte, writes []write) []byte {
	buf = append(append(buf[:0], j.epoch[:]...), make([]byte, commitHeader-len(j.epoch))...)
	for _, w := range writes {
		length := uint64(len(w.data))
		if w.data != nil {
			length++
		}
		buf = binary.AppendUvarint(append(buf, w.bucket), uint64(len(w.entry.key)))
		buf = append(append(binary.AppendUvarint(buf, length), w.entry.key...), w.data...)
	}
	binary.BigEndian.PutUint32(buf[8:], uint32(len(buf)-commitHeader))
	binary.BigEndian.PutUint32(buf[12:], crc32.Checksum(buf[commitHeader:], castagnoli))
	return append(buf, make([]byte, j.pages(len(buf))-len(buf))...)
}

// decode returns the writes of the commit that pages start with, or nil.
func (j *journal) decode(pages []byte) []byte {
	length := uint64(binary.BigEndian.Uint32(pages[8:]))
	if !bytes.HasPrefix(pages, j.epoch[:]) || length == 0 || length > uint64(len(pages)-commitHeader) {
		return nil
	}
	writes := pages[commitHeader:][:length]
	if crc32.Checksum(writes, castagnoli) != binary.BigEndian.Uint32(pages[12:]) {
		return nil
	}
	return writes
}

// replay puts the journal's commits into an overlay. A crash can tear only the
// last, which was never acknowledged, so a bad one before a good one is damage.
func (j *journal) replay(file *os.File, into *overlay) error {
	all := make([]byte, j.size)
	if _, err := file.ReadAt(all, j.offset); err != nil {
		return damaged(file.Name(), err)
	}
	for at := 0; at < len(all); at = max(at+j.align, j.used) {
		writes := j.decode(all[at:])
		if writes == nil {
			continue
		}
		if at != j.used || !replayWrites(writes, into) {
			return damaged(file.Name(), "a commit in its journal fails its checksum")
		}
		j.used += j.pages(commitHeader + len(writes))
	}
	return nil
}

func replayWrites(writes []byte, into *overlay) bool {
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
		into.set(bucket, key, data, 0)
	}
	return true
}
