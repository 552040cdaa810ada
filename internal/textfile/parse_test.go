package textfile_test

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/textfile"
)

const wantJSON = `{"name":"Zoë <b>","on":true,"rules":[{"n":1000,"tags":["a","b"]},{"n":-0.5,"inner":{"text":"x\ny\n"}}]}`

var sameDocument = map[string]string{
	"toml": "# c\nname = \"Zoë <b>\"\non = true\n\n[[rules]]\nn = 1_000\ntags = [\n 'a',\n 'b',\n]\n[[rules]]\nn = -0.5\n[rules.inner]\ntext = '''\nx\ny\n'''\n",
	"yaml": "---\nname: Zoë <b>\non: TRUE\n\nrules:\n  - {n: 1000, tags: [a, b]}\n  - n: -.5\n    inner:\n      text: |\n        x\n        y\n",
	"json": "\n" + wantJSON + "\n",
}

func TestEveryFormatAndFormGivesTheSameJSON(t *testing.T) {
	for ext, text := range sameDocument {
		for form, data := range savedAs(t, text) {
			for _, name := range []string{"f." + ext, "F." + strings.ToUpper(ext), "f." + ext + ".txt"} {
				if v, err := textfile.Parse(name, data); err != nil {
					t.Errorf("%s as %s: %v", name, form, err)
				} else if got := string(v.JSON()); got != wantJSON {
					t.Errorf("%s as %s: %s", name, form, got)
				}
			}
		}
	}
}

func TestValuesKnowTheirLines(t *testing.T) {
	for _, c := range []struct {
		ext, path string
		line      int
	}{
		{"toml", "on", 3}, {"toml", "rules.0.tags.1", 9}, {"toml", "rules.1", 11}, {"toml", "rules.1.inner.text", 14},
		{"yaml", "rules", 5}, {"yaml", "rules.1.inner", 8}, {"json", "rules.1.n", 2},
	} {
		v, err := textfile.Parse("f."+c.ext, savedAs(t, sameDocument[c.ext])["utf16le"])
		if err != nil {
			t.Fatal(err)
		}
		if got := v.Get(strings.Split(c.path, ".")...).Line; got != c.line {
			t.Errorf("%s %s: line %d, want %d", c.ext, c.path, got, c.line)
		}
	}
}

func TestYAMLKeepsWhatOnlyLooksLikeANumber(t *testing.T) {
	v, err := textfile.Parse("f.yaml", []byte("base: &b {x: 1, y: 2}\nmore: {<<: *b, y: 3}\nids: [007, +15550100, 0x1F, no, 2024-01-02, 22:30, .nan]\n"))
	want := `{"base":{"x":1,"y":2},"more":{"y":3,"x":1},"ids":["007","+15550100","0x1F","no","2024-01-02","22:30",".nan"]}`
	if err != nil || string(v.JSON()) != want {
		t.Errorf("got %s, %v", v.JSON(), err)
	}
}

func TestErrorsNameFileLineAndCause(t *testing.T) {
	deep := textfile.MaxDepth + 1
	bomb := "a: &a [x, x, x, x, x, x, x, x, x]\n"
	for c := 'b'; c < 'm'; c++ {
		bomb += string(c) + ": &" + string(c) + " [" + strings.Repeat("*"+string(c-1)+",", 9) + "]\n"
	}
	for _, c := range []struct{ name, text, want string }{
		{"f.toml", "a = 1\nb = \n", "f.toml:2: not valid TOML"},
		{"f.toml", "a = 1\n\na = 2\n", "f.toml:3: not valid TOML"},
		{"f.toml", "[a]\n[b]\n[a]\n", "f.toml:3: not valid TOML"},
		{"f.toml", "a = “x”\n", "use straight quotes"},
		{"f.toml", `a = "C:\Users"`, "Windows path"},
		{"f.toml", "a = 90s\n", "need quotes"},
		{"f.toml", "\na = nan\n", "f.toml:2: nan is not a finite number"},
		{"f.toml", "a = 1\nb = \"Zo\xeb\"\n", "f.toml:2: the text is not UTF-8"},
		{"f.toml", "a = 1\n\x00\x00\x00", "f.toml:2: there is a zero byte"},
		{"f.toml", "a = " + strings.Repeat("[", deep) + strings.Repeat("]", deep), "nested deeper"},
		{"f.toml", "a = " + strings.Repeat("[", 2e4), "nested deeper"},
		{"f.toml", "[" + strings.Repeat("a.", 2e4) + "a]", "nested deeper"},
		{"f.yaml", "a: 1\nb:\n\tc: 1\n", "f.yaml:3: YAML cannot be indented with tabs"},
		{"f.yaml", "a: 1\nb: 2\na: 3\n", `f.yaml:3: key "a" is already set on line 1`},
		{"f.yaml", "a: 1\n---\nb: 2\n", "f.yaml:3: a second YAML document"},
		{"f.yaml", "a: 1\nb: [*]\n", "a * must be quoted"},
		{"f.yaml", "a: 1\nb: !x\n", "f.yaml:2: the YAML tag"},
		{"f.yaml", "a: &a [*a]\n", "nested deeper"},
		{"f.yaml", "a:\n  b:\u00a0x\n  c: y\n", "no-break space"},
		{"f.yaml", "```yaml\na: 1\n```\n", "f.yaml:1: not valid YAML: found character that cannot start any token (remove the Markdown fence)"},
		{"f.json", "// note\n{}", "JSON has no comments"},
		{"f.json", "[\n1,\n]", "remove the comma"},
		{"f.yaml", bomb, "aliases expand"},
		{"f.yaml", strings.Repeat("[", 2e4), "nested deeper"},
		{"f.json", "{\n\"a\": 1,\n\"a\": 2}", `f.json:3: key "a" is already set on line 2`},
		{"f.json", "{\n\"a\": 1,\n}", "f.json:3: not valid JSON"},
		{"f.json", "{\n\"a\": [1,\n", "f.json:2: the JSON ends before"},
		{"f.json", "{}\n{}", "f.json:2: more follows"},
		{"f.json", strings.Repeat("[", 2e4), "nested deeper"},
		{"f.json", strings.Repeat(" ", textfile.MaxSize+1), "limit of 16 MiB"},
	} {
		_, err := textfile.Parse(c.name, []byte(c.text))
		if fault.KindOf(err) != fault.InvalidArgument || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %.30q: got %v, want %q", c.name, c.text, err, c.want)
		}
	}
}

type target struct {
	Name  string          `json:"name"`
	Count uint8           `json:"count"`
	Tags  []string        `json:"tags"`
	Raw   json.RawMessage `json:"raw"`
	Inner *struct {
		Enabled bool `json:"enabled"`
	} `json:"inner"`
	Hidden string `json:"-"`
}

func decode(text string) (out target, err error) {
	v, err := textfile.Parse("f.yaml", []byte(text))
	if err == nil {
		err = v.Decode(&out)
	}
	return out, err
}

func TestDecode(t *testing.T) {
	got, err := decode("NAME: 1.10\ncount: '3'\ntags: one\nraw: {a: [1]}\ninner: {enabled: 'True'}\n")
	if err != nil || got.Name != "1.10" || got.Count != 3 || len(got.Tags) != 1 || string(got.Raw) != `{"a":[1]}` || !got.Inner.Enabled {
		t.Errorf("got %+v, %v", got, err)
	}
	for text, want := range map[string]string{
		"name: a\nnamr: b":      `f.yaml:2: unknown key "namr": the nearest valid key is "name"`,
		"enabled: true":         `the nearest valid key is "inner.enabled"`,
		"hidden: x":             "unknown key",
		"name: a\nName: b":      "f.yaml:2: Name is already set on line 1",
		"count: 256":            "count: 256 is out of range",
		"count: 1.5":            "not a whole number",
		"count: '1.000'":        "count must be a number, not text",
		"count: many":           "count must be a number, not text",
		"tags: a, b":            "tags must be a list, not text",
		"inner: {enabled: yes}": "inner.enabled must be true or false",
		"[1]":                   "the file must be a table, not a list",
	} {
		if _, err := decode(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
	_, err = decode("typo: 1")
	if unknown, ok := errors.AsType[*textfile.UnknownKeyError](err); !ok || unknown.Path != "typo" {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range sameDocument {
		f.Add([]byte(text))
	}
	f.Add([]byte("a = [1]\n[a.b]\n[[a]]\nc.d = {e = 1}\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, name := range []string{"f.toml", "f.yaml", "f.json"} {
			v, err := textfile.Parse(name, data)
			if err != nil && !strings.HasPrefix(err.Error(), name+":") {
				t.Errorf("the error does not name the file: %v", err)
			} else if err == nil && !json.Valid(v.JSON()) {
				t.Errorf("%s gave %s", name, v.JSON())
			}
		}
	})
}
