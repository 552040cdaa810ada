package bolt

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

func TestScatteredWritesAreMergedSooner(t *testing.T) {
	const rows, limit = 40_000, 200
	// merges removes 1,000 rows, 50 to a commit, so many keys apart.
	merges := func(apart int) (count, mostPages int) {
		d := mustOpen(t, filepath.Join(t.TempDir(), "db"), Options{NoSync: true})
		must(t, fill(t, d, 0, rows))
		d.pace.limit = limit
		for from := 0; from < 1000; from += 50 {
			var writes []backend.Write
			for i := from; i < from+50; i++ {
				writes = append(writes, backend.Write{Table: backend.Bodies, Key: fmt.Appendf(nil, "%08d", i*apart), Delete: true})
			}
			before := d.current.Load().overlay
			must(t, d.Update(t.Context(), func(w backend.Writer) error { return w.Apply(writes) }))
			// The first commit makes the journal, in a merge that sets the pace.
			if from > 0 && d.current.Load().overlay != before {
				count, mostPages = count+1, max(mostPages, d.pace.pages)
			}
		}
		return count, mostPages
	}
	if count, pages := merges(40); count < 4 || pages > limit {
		t.Errorf("scattered writes took %d merges of up to %d pages; the limit is %d", count, pages, limit)
	}
	if count, _ := merges(1); count > 0 {
		t.Errorf("neighbouring writes took %d merges", count)
	}
}
