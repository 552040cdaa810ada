package textfile_test

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/cortex-host/cortex/internal/textfile"
)

// Which tables may be reopened is the subtle part of TOML, so random documents
// over a few keys must fare as they do in go-toml's own decoder.
func TestTOMLAgreesWithTheLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	key := func() string { return pick("a", "b", "a.a", "a.b", "b.a", "a.b.a", "a.'b'.b") }
	accepted := 0
	for range 5000 {
		var text string
		for range 1 + random.IntN(4) {
			value := pick("1", "0x1f", "-2.5e1", "1_0", "'x'", "true", "[]", "[{a = 1}]", "{}", "{"+key()+" = 1, "+key()+" = 2}", "01", "1__0", "9223372036854775808")
			text += pick("["+key()+"]", "[["+key()+"]]", key()+" = "+value) + "\n"
		}
		var theirs map[string]any
		wantErr := toml.Unmarshal([]byte(text), &theirs)
		ours, err := textfile.Parse("f.toml", []byte(text))
		if (err == nil) != (wantErr == nil) {
			t.Fatalf("got %v, the library %v, for\n%s", err, wantErr, text)
		}
		if err != nil {
			continue
		}
		accepted++
		encoded, err := json.Marshal(theirs)
		var got, want any
		if err != nil || json.Unmarshal(encoded, &want) != nil || json.Unmarshal(ours.JSON(), &got) != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %s, the library %s, for\n%s", ours.JSON(), encoded, strings.TrimSpace(text))
		}
	}
	if accepted < 1000 {
		t.Errorf("only %d documents were valid", accepted)
	}
}
