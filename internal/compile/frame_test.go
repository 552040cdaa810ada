package compile

import (
	"bytes"
	"testing"
)

func TestFrameAccesses(t *testing.T) {
	// No locals; SP into local 1; loop; one block; local.get 0; br_table 0; end of the block.
	const opening, closing = "00 2300 2101 0340 0240 2000 0e0000 0b ", " 0b 0b"
	const plus16 = "2001 ad 4210 7c a7 " // wrap(extend(SP) + 16)
	for name, c := range map[string]struct{ before, after string }{
		"a load":                    {plus16 + "290308 1a", "2001 290018 1a"},
		"a store of a sum":          {plus16 + "2002 4201 7c 370300", "2001 2002 4201 7c 370010"},
		"an address that is stored": {"2002 a7 " + plus16 + "360200", ""},
		"an address that is kept":   {plus16 + "2100", ""},
		"a store of a call":         {plus16 + "1005 370300", ""},
		"a negative distance":       {"2001 ad 4278 7c a7 290310 1a", ""},
		"a huge distance":           {"2001 ad 42808004 7c a7 290300 1a", ""},
		"another base":              {"2000 ad 4210 7c a7 290300 1a", ""},

		"a copy within the frame":   {"2001 2001 290308 370320", "2001 2d0027 1a 2001 2001 290308 370320"},
		"a last access of one byte": {"2001 290300 1a " + plus16 + "310000 1a", "2001 2d0010 1a 2001 290300 1a 2001 310010 1a"},
		"a move between accesses":   {"2001 290300 1a 2300 2101 2001 290308 1a", ""},
		"a move inside an if":       {"2001 290300 1a 2000 0440 2300 2101 0b 2001 290308 1a", ""},
		"an access inside an if":    {"2001 290300 1a 2000 0440 2001 290308 1a 0b", ""},
	} {
		if c.after == "" {
			c.after = c.before
		}
		if got, want := tuneFunction(code(t, opening+c.before+closing)), code(t, opening+c.after+closing); !bytes.Equal(got, want) {
			t.Errorf("%s:\n got %x\nwant %x", name, got, want)
		}
	}
	if other := code(t, "00 0340 0240 2000 0e0000 0b "+plus16+"290308 1a"+closing); !bytes.Equal(tuneFunction(other), other) {
		t.Error("a function that keeps no stack pointer in local 1 was changed")
	}
}
