package meter_test

import (
	"context"
	"encoding/binary"
	"errors"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
	. "github.com/cortex-host/cortex/internal/asm"
	"github.com/cortex-host/cortex/testplugins"
)

// FuzzRewrite gives the rewriter any bytes. It must not panic or blow them up.
// What it passes and the engine takes must end, and compute what the original does.
func FuzzRewrite(f *testing.F) {
	for _, define := range families {
		f.Add(familyModule(define))
	}
	for _, name := range testplugins.HostileNames() {
		if module := testplugins.Hostile(name); len(module) < 4096 {
			f.Add(module)
		}
	}
	f.Fuzz(func(t *testing.T, module []byte) {
		rewritten, err := meter.Rewrite(module)
		if err != nil {
			if !errors.Is(err, meter.ErrMalformed) && !errors.Is(err, meter.ErrFeature) && !errors.Is(err, meter.ErrImport) &&
				!errors.Is(err, meter.ErrTooComplex) && !errors.Is(err, meter.ErrTamper) {
				t.Fatalf("an error of no kind: %v", err)
			}
			return
		}
		if len(rewritten.Binary) > 40*len(module)+256 {
			t.Fatalf("%d bytes became %d", len(module), len(rewritten.Binary))
		}
		if rewritten.TableEntries <= 10_000 {
			compare(t, withoutCustomSections(module), rewritten)
		}
	})
}

func compare(t *testing.T, module []byte, rewritten *meter.Module) {
	validate := newValidator(t)
	if err := validate(rewritten.Binary); err != nil {
		if validate(module) == nil {
			t.Fatalf("the original is valid and the rewritten is not: %v", err)
		}
		return
	}
	if err := validate(module); err != nil {
		// The rewriter declares each function that ref.func names, which does no harm.
		if !strings.Contains(err.Error(), "undeclared function index") {
			t.Fatalf("the rewritten is valid and the original is not: %v", err)
		}
		return
	}
	if rewritten.Functions["run"].Params != I32 || strings.ContainsAny(rewritten.Functions["run"].Results, FuncRef+V128) {
		return
	}
	e := newEngine(t)
	e.slice, e.maxTicks = 100, 100
	metered, err := e.start(rewritten.Binary)
	if err != nil {
		return
	}
	defer metered.Close(context.Background())
	got, err := observe(metered, "run", 3)
	if errors.Is(err, errSpent) {
		return // The original may never end.
	}
	original, err := e.start(module)
	if err != nil {
		t.Fatalf("only the rewritten starts: %v", err)
	}
	defer original.Close(context.Background())
	if want, _ := observe(original, "run", 3); got != want {
		t.Fatalf("got %s metered, but %s as it was", got, want)
	}
}

// withoutCustomSections makes a module that Rewrite passed safe to show to the
// engine, which allocates from the counts in a name section.
func withoutCustomSections(module []byte) []byte {
	out := []byte(Header)
	for rest := module[len(Header):]; len(rest) > 0; {
		size, n := binary.Uvarint(rest[1:])
		end := 1 + n + int(size)
		if rest[0] != CustomSection {
			out = append(out, rest[:end]...)
		}
		rest = rest[end:]
	}
	return out
}

func TestEveryTruncationIsRefusedOrHarmless(t *testing.T) {
	whole := familyModule(families["every kind of element segment"])
	for n := range whole {
		// A cut between sections can leave a valid module, but none with code.
		if m, err := meter.Rewrite(whole[:n]); err == nil && len(m.Functions) > 0 {
			t.Errorf("the first %d of %d bytes pass", n, len(whole))
		}
	}
}

// The engine would read each of these as other instructions than a parser that
// follows the specification, and could so be shown a loop that has no checkpoint.
func TestAmbiguousEncodingsAreRefused(t *testing.T) {
	for name, code := range map[string]string{
		"a padded vector opcode":       "\xfd\xe0\x81\x00",
		"a relaxed vector opcode":      "\xfd\x80\x02",
		"a vector opcode, then a loop": "\xfd\xe0" + Forever(""),
		"a padded memory index":        "\xfc\x0b\x80\x00",
		"a typed reference in select":  "\x1c\x01\x63\x70",
		"a typed reference in a block": "\x02\x63\x70" + Unreachable + End,
		"an added type":                CallIndirect(2, 0),
		"an added block type":          "\x02\x02" + End,
		"an added local":               Const(0) + Const(0) + Get(0) + MemoryFill + Get(1),
		"code after the end":           End + Forever(""),
	} {
		if _, err := meter.Rewrite(holding("", Unreachable+code+Unreachable)); err == nil {
			t.Errorf("%s passes", name)
		}
	}
}
