//go:build soak

package audit

import (
	"testing"

	"github.com/cortex-host/cortex/storage"
)

// The file's growth leaves out what an empty store and its journal take.
func TestADecisionTakesAtMost300BytesEvenInCommitsOfOne(t *testing.T) {
	const warm, measured, budget = 10_000, 70_000, 300
	key, err := storage.ParseKey(storage.GenerateKey())
	must(t, err)
	l, w := openLog(t, Options{Store: openStore(t, storage.Options{Ephemeral: true, Encryption: true, Key: key})}), newWorkload()
	var sizes [2]int64
	for i, records := range []int{warm, measured} {
		fill(t, l, w, records, 1, nil)
		sizes[i], err = l.store.Size(t.Context())
		must(t, err)
	}
	each := (sizes[1] - sizes[0]) / measured
	if t.Logf("%d bytes each; the file grew from %d to %d", each, sizes[0], sizes[1]); each > budget {
		t.Fail()
	}
}
