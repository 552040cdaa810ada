package meter_test

import (
	"context"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
	. "github.com/cortex-host/cortex/internal/asm"
)

func TestJoiningDataChangesNothing(t *testing.T) {
	e := newEngine(t)
	random := rand.New(rand.NewPCG(1, 1))
	shrunk, failed := 0, 0
	for range 200 {
		var m Module
		m.Memory(1)
		m.Export("run", KindFunction, m.Func(I32, "", "", ""))
		// Mostly ascending, sometimes overlapping or passive, and ending near the end of memory.
		at := 65536 - 500
		for i := range 40 {
			data := strings.Repeat(string(rune('A'+i)), random.IntN(8))
			switch random.IntN(60) {
			case 0:
				at -= random.IntN(60)
			case 1:
				at += 120 + random.IntN(16)
			case 2:
				m.Add(DataSection, "\x01"+Sized(data))
			}
			m.Data(at, data)
			at += len(data) + random.IntN(12)
		}
		original := m.Bytes()
		rewritten, err := meter.Rewrite(original)
		if err != nil {
			t.Fatal(err)
		}
		if strings.Count(string(rewritten.Binary), "\x00\x41") < 10 {
			shrunk++
		}
		if started, err := e.start(original); err == nil {
			_ = started.Close(context.Background())
			e.same(t, original, 0)
		} else if failed++; !strings.Contains(err.Error(), "out of bounds") {
			t.Fatal(err)
		} else if _, err := e.start(rewritten.Binary); err == nil {
			t.Fatal("only the original's data is out of bounds")
		}
	}
	if shrunk == 0 || failed == 0 || failed > 100 {
		t.Errorf("%d modules had their segments joined, and %d were out of bounds", shrunk, failed)
	}
}
