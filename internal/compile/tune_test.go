package compile

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
)

func code(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// That tuned modules still compute the same is shown by the tests of package plugins.
func TestTuneFunction(t *testing.T) {
	// No locals; loop; three blocks; local.get 0; br_table 0 1 2; end of the first block.
	const opening, closing = "00 0340 0240 0240 0240 2000 0e02000102 0b ", " 0b 0b 0b 0b"
	for name, c := range map[string]struct{ before, after string }{
		"a jump to the next block":  {"4101 2100 0c02", "4101 2100 0c00"},
		"a jump to the last block":  {"4102 2100 0c02", "4102 2100 0c01"},
		"a jump from inside an if":  {"4101 0440 4101 2100 0c03 0b", "4101 0440 4101 2100 0c01 0b"},
		"a number past the table":   {"417f 2100 0c02", "417f 2100 0c01"},
		"a jump backwards":          {"4100 2100 0c02", ""},
		"backwards, inside a block": {"0240 4100 2100 0c03 0b", ""},
		"another local":             {"4101 2101 0c02", ""},
		"a branch elsewhere":        {"4101 2100 0c01", ""},
		"a number that is computed": {"2001 2100 0c02", ""},
		"an unknown instruction":    {"4101 2100 0c02 fd0f", ""},
		"a fill of 12 bytes":        {"4100 410c fc0b00", "2100 2000 4200 370004 2000 4200 370000"},
		"a fill of 7 bytes":         {"4100 4107 fc0b00", ""},
		"a fill of 257 bytes":       {"4100 418102 fc0b00", ""},
		"a fill with ones":          {"4101 4110 fc0b00", ""},
	} {
		if c.after == "" {
			c.after = c.before
		}
		if got, want := tuneFunction(code(t, opening+c.before+closing)), code(t, opening+c.after+closing); !bytes.Equal(got, want) {
			t.Errorf("%s:\n got %x\nwant %x", name, got, want)
		}
	}
	// Here local 0 may be anything, so it is no place to keep an address.
	if plain := code(t, "00 2000 4100 4110 fc0b00 0b"); !bytes.Equal(tuneFunction(plain), plain) {
		t.Error("a function without Go's dispatch was changed")
	}
}

func TestWhatCannotBeReadIsLeftAlone(t *testing.T) {
	module := code(t, "0061736d01000000 0a 1c 01 1a 00 0340 0240 0240 0240 2000 0e02000102 0b 4101 2100 0c02 0b 0b 0b 0b")
	module[9], module[11] = byte(len(module)-10), byte(len(module)-12)
	if bytes.Equal(tune(module), module) {
		t.Fatal("the whole module was not tuned")
	}
	for n := range module {
		if got := tune(module[:n]); !bytes.Equal(got, module[:n]) {
			t.Errorf("the first %d bytes became %x", n, got)
		}
	}
}
