package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// yamlParser converts a node tree. budget bounds what aliases expand to,
// counted in bytes.
type yamlParser struct {
	name   string
	budget int
}

func parseYAML(name string, text []byte) (*Value, error) {
	p := yamlParser{name: name, budget: 4*len(text) + 1<<20}
	root := &Value{Kind: Null, File: name, Line: 1}
	for dec := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		if err := dec.Decode(&doc); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, yamlError(name, text, err)
		}
		v, err := p.value(doc.Content[0], 0)
		switch {
		case err != nil:
			return nil, err
		case v.Kind == Null:
		case root.Kind != Null:
			return nil, v.Errorf("a second YAML document starts here: remove the --- and merge the two")
		default:
			root = v
		}
	}
}

var (
	yamlPlace  = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	tabIndent  = regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`)
	shortFloat = regexp.MustCompile(`^-?(\.\d+|\d+\.)$`)
)

func yamlError(name string, text []byte, err error) error {
	line, cause := 1, err.Error()
	if m := yamlPlace.FindStringSubmatch(cause); m != nil {
		if n, err := strconv.Atoi(m[1]); err == nil {
			line = n
		}
		cause = cause[len(m[0]):]
	}
	if strings.Contains(cause, "max depth") {
		return tooDeep(name, line)
	}
	if at := tabIndent.FindIndex(text); at != nil && (strings.Contains(cause, "tab") || strings.Contains(cause, "cannot start any token")) {
		return errorAt(name, (&lines{text: text}).at(at[0]), "YAML cannot be indented with tabs: use spaces")
	}
	return syntaxError(name, "YAML", text, line, cause)
}

func (p *yamlParser) value(n *yaml.Node, depth int) (*Value, error) {
	if p.budget -= 1 + len(n.Value); p.budget < 0 {
		return nil, errorAt(p.name, n.Line, "aliases expand to many times the size of the file: write the values out")
	}
	v := &Value{File: p.name, Line: n.Line}
	switch {
	case n.Kind == yaml.AliasNode:
		return p.value(n.Alias, depth)
	case !strings.HasPrefix(n.ShortTag(), "!!"):
		return nil, v.Errorf("the YAML tag %q has no meaning here: quote the value if the ! is part of it", n.Tag)
	case n.Kind == yaml.ScalarNode:
		yamlScalar(n, v)
		return v, nil
	case depth == MaxDepth:
		return nil, tooDeep(p.name, n.Line)
	case n.Kind == yaml.MappingNode:
		v.Kind = Map
		return v, p.mapping(n, v, depth+1)
	}
	v.Kind = List
	for _, child := range n.Content {
		item, err := p.value(child, depth+1)
		if err != nil {
			return nil, err
		}
		v.Items = append(v.Items, item)
	}
	return v, nil
}

// yamlScalar keeps as text what YAML would turn into a different-looking
// number, such as the id 007 or the phone number +15550100.
func yamlScalar(n *yaml.Node, v *Value) {
	v.Kind, v.Text = String, n.Value
	switch n.ShortTag() {
	case "!!null":
		v.Kind, v.Text = Null, ""
	case "!!bool":
		if word := strings.ToLower(n.Value); word == "true" || word == "false" {
			v.Kind, v.Text, v.bare = Bool, word, n.Value
		}
	case "!!int", "!!float":
		f, err := strconv.ParseFloat(n.Value, 64)
		switch {
		case err != nil:
		case json.Valid([]byte(n.Value)):
			v.Kind, v.bare = Number, n.Value
		case shortFloat.MatchString(n.Value):
			v.Kind, v.Text, v.bare = Number, strconv.FormatFloat(f, 'f', -1, 64), n.Value
		}
	}
}

func (p *yamlParser) mapping(n *yaml.Node, v *Value, depth int) error {
	var merged []*Value
	for i := 0; i+1 < len(n.Content); i += 2 {
		key := n.Content[i]
		if key.Kind != yaml.ScalarNode {
			return errorAt(p.name, key.Line, "a key must be plain text: quote it")
		}
		p.budget -= len(key.Value)
		item, err := p.value(n.Content[i+1], depth)
		switch {
		case err != nil:
			return err
		case key.ShortTag() != "!!merge":
			item.Key, item.Line = key.Value, key.Line
			v.Items = append(v.Items, item)
		case item.Kind == List:
			merged = append(merged, item.Items...)
		default:
			merged = append(merged, item)
		}
	}
	if err := v.unique(); err != nil || merged == nil {
		return err
	}
	return merge(v, merged)
}

// merge applies <<: the map's own keys win, then those of earlier sources.
func merge(v *Value, sources []*Value) error {
	have := make(map[string]bool, len(v.Items))
	for _, item := range v.Items {
		have[item.Key] = true
	}
	for _, source := range sources {
		if source.Kind != Map {
			return source.Errorf("<< can merge only a table, not %s", source.Kind)
		}
		for _, item := range source.Items {
			if !have[item.Key] {
				have[item.Key] = true
				v.Items = append(v.Items, item)
			}
		}
	}
	return nil
}
