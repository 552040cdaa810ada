package bolt

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

func TestAnEditedSegmentHidesRecordsAndIsFoundOut(t *testing.T) {
	blocks := make([]backend.LogBlock, segmentTiles+1)
	for i := range blocks {
		blocks[i] = backend.LogBlock{
			First: uint64(i*backend.LogTile + 1), Count: backend.LogTile, MinTime: int64(i), MaxTime: int64(i),
			Hashes: make([]byte, backend.LogTile*hashSize), Data: []byte("data"),
			Terms: []backend.LogTerm{{Field: backend.LogActor, Value: fmt.Sprint("agent", i)}},
		}
	}
	const victim = 200
	q := backend.LogQuery{Stream: "s", From: 1, To: 1 << 40, Since: victim, Until: victim, Terms: blocks[victim].Terms, Limit: 1}
	d := mustOpen(t, filepath.Join(t.TempDir(), "db"), Options{NoSync: true})
	defer d.Close()
	must(t, d.Update(t.Context(), func(w backend.Writer) error {
		must(t, w.PutLogBlocks("s", blocks))
		tx, key := w.(*tx), logKey("s", 0)
		honest := tx.get(logSegments, key)
		at := spanSize + 4*sortedWords(honest[spanSize:]).from(postingOf(hashTerms(q.Terms)[0], blocks[victim].First))
		for name, c := range map[string]struct {
			segment       []byte
			found, missed int
		}{
			"as written":        {honest, 1, -1},
			"gone":              {[]byte{}, 1, -1},
			"without a posting": {slices.Concat(honest[:at], honest[at+4:]), 0, victim},
			"ending too soon":   {append(span{0, victim - 1}.append(nil), honest[spanSize:]...), 0, victim},
		} {
			tx.put(logSegments, key, c.segment)
			found, err := tx.LogBlocks(q)
			must(t, err)
			if missed, _ := tx.LogIndexed("s", blocks); len(found) != c.found || missed != c.missed {
				t.Errorf("%s: a query finds %d blocks, and the check misses block %d", name, len(found), missed)
			}
		}
		must(t, tx.PruneLog("s", segmentRecords))
		if tx.get(logSegments, key) != nil {
			t.Error("the index of a pruned segment stays")
		}
		return nil
	}))
}
