package bolt

import (
	"bytes"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// mergePages is about how many pages one merge should rewrite. Each takes some
// 10 KiB of memory until the merge ends, and all writers wait for that.
const mergePages = 8192

// pace learns from the last merge how far apart writes land. Rising keys share
// pages, while a sweep or an import of random ids needs one for each.
type pace struct {
	// bytes of overlay came to so many pages.
	bytes, pages int
	limit        int
}

// due reports whether an overlay must be merged now, because another commit of
// the size of the last would take the merge past the limit of pages.
func (p pace) due(overlay, last int) bool {
	return int64(overlay+last)*int64(p.pages) > int64(p.limit)*int64(p.bytes)
}

// merge commits t's overlay to the trees, and empties the journal.
func (d *DB) merge(t *tx, journalSize int) error {
	btx, err := d.db.Begin(true)
	if err != nil {
		return unavailable(err)
	}
	t.overlay.mergedBy.Store(int64(btx.ID()))
	m := &tx{btx: btx, snapshot: t.snapshot, inFile: true}
	err = m.run(func() (err error) {
		for bucket := 0; bucket < buckets && err == nil; bucket++ {
			err = m.mergeBucket(byte(bucket))
		}
		stats := btx.Stats()
		d.pace.bytes, d.pace.pages = t.overlay.size, int(stats.GetNodeCount())
		if err == nil {
			err = d.journal.renew(btx, journalSize)
		}
		if err == nil {
			err = btx.Commit()
		}
		if err != nil {
			return unavailable(err)
		}
		return nil
	})
	if err == nil {
		t.written = nil
	}
	// Only the file knows whether a commit that failed late took effect.
	d.mustMerge = d.reload(err != nil) != nil || err != nil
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
