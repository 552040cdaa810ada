package render

import (
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
	"pgregory.net/rapid"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

func TestLineSpellsOutWhatActsOnATerminal(t *testing.T) {
	for text, want := range map[string]string{
		"naïve 日本語 👩‍💻":    "naïve 日本語 👩‍💻",
		"a\x1b[2Jb":        `a\x1b[2Jb`,
		"one\ntwo\r\t":     `one\ntwo\r\t`,
		"\u009b\u202e\x7f": `\u009b\u202e\x7f`,
		"bad\x9b":          `bad\x9b`,
	} {
		if got := Line(text); got != want {
			t.Errorf("Line(%q) = %q, want %q", text, got, want)
		}
	}
	if got := Block("a\r\n\tb\rc"); got != "a\n\tb\\rc" {
		t.Errorf("Block gave %q", got)
	}
}

func TestTableAlignsByColumnsOnScreen(t *testing.T) {
	var out strings.Builder
	table := NewTable(&out, "NAME", "NOTE")
	table.Row("日本語", "x\ny")
	table.Row(Clip("abcdefgh", 5), "")
	if err := table.Flush(); err != nil {
		t.Fatal(err)
	}
	if want := "NAME    NOTE\n日本語  x\\ny\nabcd…\n"; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestTableHoldsFewRows(t *testing.T) {
	var out strings.Builder
	table := NewTable(&out)
	for range 3 * heldRows {
		table.Row("some text")
	}
	if written := strings.Count(out.String(), "\n"); written < 2*heldRows {
		t.Errorf("only %d rows were written before Flush", written)
	}
}

func TestJSON(t *testing.T) {
	outputs, err := structpb.NewValue(map[string]any{"b": []any{1, nil, true}, "a": map[string]any{}})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		value any
		want  string
	}{
		{&cortexv1.Edge{Id: "x"}, `{"id":"x","from":"","to":"","relation":""}`},
		{&cortexv1.Edge{Weight: proto.Float64(math.NaN()), CreatedAt: timestamppb.New(time.Unix(1, 5e8))},
			`{"id":"","from":"","to":"","relation":"","weight":null,"created_at":"1970-01-01T00:00:01.5Z"}`},
		{&cortexv1.GetStatsResponse{Nodes: math.MaxUint64, ByKind: map[string]uint64{"b": 2, "a": 1}},
			`{"nodes":18446744073709551615,"deleted_nodes":0,"edges":0,"by_kind":{"a":1,"b":2},"by_namespace":{},"by_collection":{}}`},
		{&cortexv1.ListNodesResponse{}, `{"nodes":[],"next_page_token":""}`},
		{outputs, `{"a":{},"b":[1,null,true]}`},
		{map[string]any{"took": Message{durationpb.New(1500 * time.Millisecond)}, "<": "\u009b"}, `{"<":"\u009b","took":"1.5s"}`},
	} {
		if got, err := AppendJSON(nil, c.value); err != nil || string(got) != c.want {
			t.Errorf("got  %s (%v)\nwant %s", got, err, c.want)
		}
	}
}

func TestAnyNodeIsInertJSONThatReadsBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		node := &cortexv1.Node{
			Title:      rapid.String().Draw(t, "title"),
			Tags:       rapid.SliceOf(rapid.String()).Draw(t, "tags"),
			Metadata:   rapid.MapOf(rapid.String(), rapid.String()).Draw(t, "metadata"),
			Importance: proto.Float64(rapid.Float64Range(0, 1).Draw(t, "importance")),
			Version:    rapid.Uint64().Draw(t, "version"),
		}
		text, err := AppendJSON(nil, node)
		if err != nil || !json.Valid(text) || !utf8.Valid(text) || strings.ContainsFunc(string(text), actsOnTerminal) {
			t.Fatalf("%q: %v", text, err)
		}
		var back cortexv1.Node
		if err := protojson.Unmarshal(text, &back); err != nil || !proto.Equal(node, &back) {
			t.Fatalf("%s read back as %v: %v", text, &back, err)
		}
	})
}
