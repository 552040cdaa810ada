package importfile

import (
	"encoding/json"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"
	"pgregory.net/rapid"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const (
	idA = "00000000-0000-4000-8000-00000000000a"
	idB = "00000000-0000-4000-8000-00000000000b"
)

func readAll(r io.Reader, o Options) ([]Entry, error) {
	var entries []Entry
	for entry, err := range Read(r, o) {
		if err != nil {
			return entries, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func mustRead(t *testing.T, text string, o Options) []Entry {
	t.Helper()
	entries, err := readAll(strings.NewReader(text), o)
	if err != nil {
		t.Fatal(err)
	}
	return entries
}

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestEveryWayToSaveAGraphGivesTheSameItems(t *testing.T) {
	want := []*cortexv1.Item{
		{Item: &cortexv1.Item_Node{Node: &cortexv1.Node{
			Id: idA, Kind: "fact", Title: `Café, "5 €"`, Body: "one\ntwo", Tags: []string{"a", "b"}, Metadata: map[string]string{"n": "1"},
			Importance: proto.Float64(0.25), CreatedAt: timestamppb.New(time.Date(2026, 1, 31, 9, 0, 0, 0, time.UTC)),
		}}},
		{Item: &cortexv1.Item_Edge{Edge: &cortexv1.Edge{From: idA, To: idB, Relation: "cites"}}},
	}
	node := `{"type":"node","id":"A_","kind":"fact","title":"Café, \"5 €\"","body":"one\ntwo","tags":["a","b"],"metadata":{"n":"1"},"importance":0.25,"created_at":"2026-01-31T09:00:00Z"}`
	edge := `{"type":"edge","from":"A_","to":"B_","relation":"cites"}`
	comma := "id,kind,title,body,tags,metadata.n,importance,created_at,from,to,relation\n" +
		"A_,fact,\"Café, \"\"5 €\"\"\",\"one\ntwo\",a;b,1,0.25,2026-01-31T09:00:00Z,,,\n,,,,,,,,A_,B_,cites\n"
	semicolon := "Type;ID;Kind;Title;Body;Tags;Metadata;Importance;Created At;From;To;Relation;\n" +
		"Node;A_;Fact;\"Café, \"\"5 €\"\"\";\"one\ntwo\";a, b;n=1;0,25;2026-01-31 09:00\nEDGE;;;;;;;;;A_;B_;cites;\n;;;;\n"
	files := map[string]string{
		"JSON Lines":          node + "\n" + edge + "\n",
		"no last line end":    node + "\n\n  \n" + edge,
		"joined files":        node + "\n\ufeff" + edge,
		"JSON array":          "[" + node + "," + edge + "]",
		"indented array":      "[\n" + strings.ReplaceAll(node+",\n"+edge, `,"`, ",\n  \"") + "\n]\n",
		"loose JSON types":    strings.NewReplacer(`"n":"1"`, `"n":1,"gone":null`, "0.25", `"0.25"`, "created_at", "createdAt", `"type":"node"`, `"owner":null`).Replace(node) + edge,
		"comma":               comma,
		"semicolon":           semicolon,
		"tab":                 strings.ReplaceAll(semicolon, ";", "\t"),
		"percent":             strings.Replace(semicolon, "0,25", "25 %", 1),
		"dotted date":         strings.Replace(semicolon, "2026-01-31 09:00", "31.01.2026 09:00", 1),
		"month by name":       strings.Replace(semicolon, "2026-01-31 09:00", "31 Jan 2026 10:00:00 +0100", 1),
		"title above":         "Our \"notes\", January;;\n\nTitle: all\n" + semicolon,
		"title in brackets":   "[Draft] notes\n" + comma,
		"Excel's sep line":    "sep=;\n" + semicolon,
		"repeated header":     comma + comma[:strings.Index(comma, "\n")+1],
		"space around commas": strings.Replace(comma, ",fact,", " , fact , ", 1),
	}
	for name, text := range files {
		text = strings.NewReplacer("A_", strings.ToUpper(idA), "B_", idB).Replace(text)
		saved := map[string]string{
			"plain":  text,
			"BOM":    "\ufeff" + text,
			"CRLF":   strings.ReplaceAll(text, "\n", "\r\n"),
			"UTF-16": encode(t, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), text),
		}
		if !strings.Contains(text, "{") {
			saved["Windows-1252"] = encode(t, charmap.Windows1252, text)
		}
		for how, data := range saved {
			got, err := readAll(iotest.OneByteReader(strings.NewReader(data)), Options{})
			same := slices.EqualFunc(got, want, func(e Entry, item *cortexv1.Item) bool { return proto.Equal(e.Item, item) })
			if err != nil || !same {
				t.Errorf("%s, %s: got %v, %v", name, how, got, err)
			}
		}
	}
}

func TestABadLineIsNamedWithItsCause(t *testing.T) {
	const good = `{"kind":"k","title":"t"}` + "\n"
	const header = "notes\nkind,title,importance\nk,\"two\nlines\",1\n"
	for _, c := range []struct {
		text, want string
		before     int
	}{
		{good + "\n" + `{"kind":"k","title":"t"` + "\n" + good, "line 3: invalid JSON: invalid character '{' after object key:value pair on line 4", 1},
		{good + `{"kind":"k","title":"t` + "\n" + good, "line 2: invalid JSON: the line ends inside a string", 1},
		{good + `{"kind":"k",}`, "line 2: invalid JSON", 1},
		{good + `{"kind":"k","ti`, "line 2: the file ends inside this object", 1},
		{good + "oops\n", "line 2: expected an object", 1},
		{"[" + good + ",", "line 2: the file ends before the array's closing ]", 1},
		{`[{"kind":"k","title":"t"},{"kind":"k"}]`, "line 1 (item 2): title: is missing", 1},
		{`{"title":"t"}`, "line 1: kind: is missing; --kind", 0},
		{`{"kind":"k","title":"t","namespce":"x"}`, `line 1: unknown field "namespce" (the nearest is "namespace")`, 0},
		{`{"kind":"k","title":"t","Title":"u"}`, "line 1: title is given twice", 0},
		{`{"kind":"k","title":"t","metadata":{"a":1,"a":2}}`, `line 1: metadata: the key "a" is given twice`, 0},
		{`{"kind":"k","title":"t","metadata":[1]}`, "line 1: metadata: must be a JSON object", 0},
		{`{"kind":"k","title":["t"]}`, "line 1: title: must be text", 0},
		{`{"kind":"k","title":"t","tags":{}}`, "line 1: tags: must be a list", 0},
		{`{"kind":"k","title":"t","weight":1}`, "line 1: weight: a node has no such field", 0},
		{`{"kind":"k","title":"t","id":7}`, `line 1: id: "7" is not a UUID`, 0},
		{`{"type":"fact","title":"t"}`, `line 1: type: "fact" is neither node nor edge`, 0},
		{`{"from":"` + idA + `","relation":"r"}`, "line 1: to: is missing", 0},
		{`{"kind":"k","title":"t","created_at":"01/02/2026"}`, "line 1: created_at: \"01/02/2026\" is not a time that can be read in one way only", 0},
		{good + "{\"kind\":\"k\",\"title\":\"caf\xe9\"}", "line 2: the text is not UTF-8", 1},
		{`{"metadata":` + strings.Repeat("[", 40), "line 1: the object is nested deeper than the limit of 32", 0},
		{header + "k,t,NaN\n", `line 5: importance: "NaN" is not a number from 0 to 1`, 1},
		{header + "k,t,1.5\n", `line 5: importance: "1.5" is not a number from 0 to 1`, 1},
		{header + "k,t,0,5\n", "line 5: cell 4 has no name in the header", 1},
		{header + "k,\"open,1\nk,t,1\n", "line 5: extraneous or missing \" in quoted-field", 1},
		{header + "k,cut", "line 5: the file ends after 2 of 3 cells", 1},
		{header + "k,café,1\nk,caf\xe9,1\n", "line 6: the file mixes UTF-8 (line 5) with bytes that are not (line 6)", 2},
		{header + "k,caf\xe9,1\nk,café,1\n", "line 6: the file mixes UTF-8 (line 6) with bytes that are not (line 5)", 2},
		{header + "k," + encode(t, charmap.Windows1251, "память") + ",1\n", "line 5: the text is neither UTF-8 nor Windows-1252", 1},
		{header + "k," + encode(t, charmap.Macintosh, "café") + ",1\n", "line 5: the text is neither UTF-8 nor Windows-1252", 1},
		{"notes\nkind,title,colour\nk,t,\n", `line 2: unknown field "colour": correct it`, 0},
		{"kind,title,Title\n", "line 1: title is given twice", 0},
		{"a,b\n1,2\n", "line 1: this is neither JSON, which", 0},
		{"PK\x03\x04", "this is a spreadsheet", 0},
		{"\x1f\x8b\x08", "this file is compressed", 0},
	} {
		got, err := readAll(strings.NewReader(c.text), Options{})
		if err == nil || !strings.HasPrefix(err.Error(), c.want) || len(got) != c.before {
			t.Errorf("%q:\n got %d items and %v\nwant %d items and %s", c.text, len(got), err, c.before, c.want)
		}
	}
}

// endless counts what is read of a file that never ends.
type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = 'x'
	}
	e.read += len(p)
	return len(p), nil
}

func TestAnItemWithoutEndIsRefusedAtTheLimit(t *testing.T) {
	for _, start := range []string{"\n{\"body\":\"", "title,body\nt,\""} {
		rest := &endless{}
		_, err := readAll(io.MultiReader(strings.NewReader(start), rest), Options{Kind: "k"})
		if err == nil || !strings.HasPrefix(err.Error(), "line 2: the item is over the limit of 8 MiB") || rest.read > maxItem+4*lookahead {
			t.Errorf("%q: read %d bytes, then %v", start, rest.read, err)
		}
	}
}

func TestMCPMemory(t *testing.T) {
	got := mustRead(t, `{"type":"entity","name":"Ada","entityType":"Person","observations":["Writes, reads","Likes tea"]}
{"type":"entity","name":"Acme","entityType":"organization","observations":[]}
{"type":"relation","from":"Ada","to":"Acme","relationType":"works_at"}`, Options{Namespace: "kai"})
	ada, acme := got[0].Item.GetNode(), got[1].Item.GetNode()
	if want := (&cortexv1.Node{Id: ada.GetId(), Kind: "person", Title: "Ada", Body: "Writes, reads\nLikes tea", Namespace: "kai"}); !proto.Equal(ada, want) {
		t.Errorf("got %v", ada)
	}
	if want := (&cortexv1.Edge{From: ada.GetId(), To: acme.GetId(), Relation: "works_at"}); !proto.Equal(got[2].Item.GetEdge(), want) || ada.GetId() == acme.GetId() {
		t.Errorf("got %v", got[2].Item)
	}
	if place := got[2].String(); place != `line 3 (from "Ada" to "Acme")` {
		t.Errorf("the relation's place is %s", place)
	}
}

func TestDerivedIDsFollowContentAndKey(t *testing.T) {
	id := func(text, key string) string {
		return mustRead(t, text, Options{IDKey: []byte(key)})[0].Item.GetNode().GetId()
	}
	base := id(`{"kind":"k","title":"ab","body":"c"}`, "key")
	// Pinned: another value would make a re-import after an upgrade store everything twice.
	if base != "0294b1cb-870e-863b-bd4d-db11fefdd560" {
		t.Errorf("the derived id is now %s", base)
	}
	if other := id("body;title;kind\nc;ab;K\n", "key"); other != base {
		t.Errorf("the same node as CSV has the id %s", other)
	}
	if id("kind,title\nk,caf\u00e9\n", "key") != id("kind,title\nk,cafe\u0301\n", "key") {
		t.Error("the same text, composed in another way, has another id")
	}
	seen := map[string]bool{base: true, id(`{"kind":"k","title":"ab","body":"c"}`, "other"): true, id(`{"kind":"k","title":"a","body":"bc"}`, "key"): true}
	extras := []string{`"tags":["x","y"]`, `"metadata":{"x":"y"}`, `"importance":0`, `"namespace":"x"`, `"collection":"x"`, `"owner":"x"`, `"created_at":"2026-01-31"`}
	for _, extra := range extras {
		seen[id(`{"kind":"k","title":"ab","body":"c",`+extra+`}`, "key")] = true
	}
	if len(seen) != 3+len(extras) {
		t.Errorf("different nodes share an id: %v", seen)
	}
}

func TestOptionsFillInWhatTheFileLacks(t *testing.T) {
	file := encode(t, charmap.Windows1251, "title,namespace,colour\nпамять,own,red\nb,,\n")
	got := mustRead(t, file, Options{Kind: "Note", Namespace: "kai", Collection: "c", ExtraAsMetadata: true, Encoding: charmap.Windows1251})
	for i, want := range []*cortexv1.Node{
		{Kind: "note", Title: "память", Namespace: "own", Collection: "c", Metadata: map[string]string{"colour": "red"}},
		{Kind: "note", Title: "b", Namespace: "kai", Collection: "c"},
	} {
		if want.Id = got[i].Item.GetNode().GetId(); !proto.Equal(got[i].Item.GetNode(), want) {
			t.Errorf("got %v, want %v", got[i].Item, want)
		}
	}
}

func TestAnyTextInJSONArrivesUnchanged(t *testing.T) {
	text := rapid.OneOf(rapid.String(), rapid.StringOf(rapid.RuneFrom([]rune("\"\\{}[],: \nn"))))
	rapid.Check(t, func(t *rapid.T) {
		want := &cortexv1.Node{
			Id: idA, Kind: "k", Title: "t" + text.Draw(t, "title"), Body: text.Draw(t, "body"),
			Tags: rapid.SliceOf(text).Draw(t, "tags"), Metadata: rapid.MapOf(text, text).Draw(t, "metadata"),
		}
		line, err := json.MarshalIndent(want, "", rapid.SampledFrom([]string{"", "\t"}).Draw(t, "indent"))
		if err != nil {
			t.Fatal(err)
		}
		got, err := readAll(strings.NewReader(string(line)), Options{})
		if err != nil || len(got) != 1 || !proto.Equal(got[0].Item.GetNode(), want) {
			t.Fatalf("%s gave %v, %v", line, got, err)
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add(`[{"kind":"k","title":"t","tags":["a"],"metadata":{"a":{"b":1}}},{}]`)
	f.Add(`{"type":"entity","name":"n","observations":["o"]}`)
	f.Add("notes\nkind;title;tags;metadata\nk;\"t\";[1];{\"a\":1}\n")
	f.Fuzz(func(t *testing.T, text string) {
		entries, _ := readAll(strings.NewReader(text), Options{})
		for _, entry := range entries {
			if _, err := proto.Marshal(entry.Item); err != nil || entry.Line < 1 || entry.Item.GetItem() == nil {
				t.Fatalf("%v cannot be sent: %v", entry, err)
			}
		}
	})
}
