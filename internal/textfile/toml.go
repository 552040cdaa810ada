package textfile

import (
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// tomlParser builds Values from go-toml's syntax tree, which alone has the
// positions. Whether the document is valid is left to toml.Unmarshal.
type tomlParser struct {
	name    string
	lines   lines
	members map[tomlMember]*Value
}

type tomlMember struct {
	table *Value
	key   string
}

// tomlPlace is a table and how deep it lies.
type tomlPlace struct {
	table *Value
	depth int
}

func parseTOML(name string, text []byte) (*Value, error) {
	p := tomlParser{name: name, lines: lines{text: text}, members: map[tomlMember]*Value{}}
	root := tomlPlace{&Value{Kind: Map, File: name, Line: 1}, 1}
	var syntax unstable.Parser
	syntax.Reset(text)
	for current := root; syntax.NextExpression(); {
		var err error
		if n := syntax.Expression(); n.Kind == unstable.KeyValue {
			err = p.assign(current, n)
		} else {
			current, err = p.header(root, n)
		}
		if err != nil {
			return nil, err
		}
	}
	if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
		return nil, tomlError(name, text, err)
	}
	if len(root.table.Items) == 0 {
		root.table.Kind = Null
	}
	return root.table, nil
}

func tomlError(name string, text []byte, err error) error {
	line, cause := 1, strings.TrimPrefix(err.Error(), "toml: ")
	if e, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ = e.Position()
	}
	if strings.Contains(cause, "levels deep") {
		return tooDeep(name, line)
	}
	return syntaxError(name, "TOML", text, line, cause)
}

// walk follows a dotted key, making tables on the way, and returns its value.
func (p *tomlParser) walk(from tomlPlace, keys unstable.Iterator) (tomlPlace, error) {
	for keys.Next() {
		if from.table.Kind == List && len(from.table.Items) > 0 {
			from = tomlPlace{from.table.Items[len(from.table.Items)-1], from.depth + 1}
		}
		line := p.lines.at(int(keys.Node().Raw.Offset))
		if from.depth > MaxDepth {
			return from, tooDeep(p.name, line)
		}
		member := tomlMember{from.table, string(keys.Node().Data)}
		next := p.members[member]
		if next == nil {
			next = &Value{Kind: Map, File: p.name, Line: line, Key: member.key}
			p.members[member] = next
			from.table.Items = append(from.table.Items, next)
		}
		from = tomlPlace{next, from.depth + 1}
	}
	return from, nil
}

func (p *tomlParser) header(root tomlPlace, n *unstable.Node) (tomlPlace, error) {
	at, err := p.walk(root, n.Key())
	if err != nil || n.Kind == unstable.Table {
		return at, err
	}
	item := &Value{Kind: Map, File: p.name, Line: p.lines.before + 1}
	at.table.Kind, at.table.Items = List, append(at.table.Items, item)
	return tomlPlace{item, at.depth + 1}, nil
}

func (p *tomlParser) assign(table tomlPlace, n *unstable.Node) error {
	at, err := p.walk(table, n.Key())
	if err != nil {
		return err
	}
	return p.fill(at, n.Value())
}

func (p *tomlParser) fill(at tomlPlace, n *unstable.Node) error {
	v := at.table
	switch n.Kind {
	case unstable.Array, unstable.InlineTable:
		return p.container(at, n)
	case unstable.Bool:
		v.Kind, v.Text = Bool, string(n.Data)
	case unstable.Integer:
		i, _ := strconv.ParseInt(string(n.Data), 0, 64) // toml.Unmarshal reports a bad one
		v.Kind, v.Text = Number, strconv.FormatInt(i, 10)
	case unstable.Float:
		f, err := strconv.ParseFloat(strings.ReplaceAll(string(n.Data), "_", ""), 64)
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return v.Errorf("%s is not a finite number", n.Data)
		}
		v.Kind, v.Text = Number, strconv.FormatFloat(f, 'f', -1, 64)
	default:
		v.Kind, v.Text = String, string(n.Data)
	}
	return nil
}

func (p *tomlParser) container(at tomlPlace, n *unstable.Node) error {
	if at.depth > MaxDepth {
		return tooDeep(p.name, at.table.Line)
	}
	if n.Kind == unstable.Array {
		at.table.Kind = List
	}
	for children := n.Children(); children.Next(); {
		child := children.Node()
		if n.Kind == unstable.InlineTable {
			if err := p.assign(at, child); err != nil {
				return err
			}
			continue
		}
		item := &Value{Kind: Map, File: p.name, Line: p.lines.before + 1}
		if child.Raw.Length > 0 {
			item.Line = p.lines.at(int(child.Raw.Offset))
		}
		at.table.Items = append(at.table.Items, item)
		if err := p.fill(tomlPlace{item, at.depth + 1}, child); err != nil {
			return err
		}
	}
	return nil
}
