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
// positions. It checks for redefinitions itself, because toml.Unmarshal takes
// quadratic time over a table's keys, and a table of users can be large.
type tomlParser struct {
	name    string
	lines   lines
	members map[tomlMember]*tomlPlace
}

type tomlMember struct {
	table *Value
	key   string
}

// tomlPlace is a value, how deep it lies, and how it came to be.
type tomlPlace struct {
	value *Value
	depth int
	made  tomlOrigin
}

// tomlOrigin decides what may still be added to a value.
type tomlOrigin int

const (
	unmade       tomlOrigin = iota
	byHeaderPath            // the a of [a.b]
	byHeader
	byArrayHeader
	byDottedKey
	byAssignment
)

func parseTOML(name string, text []byte) (*Value, error) {
	p := tomlParser{name: name, lines: lines{text: text}, members: map[tomlMember]*tomlPlace{}}
	root := &tomlPlace{&Value{Kind: Map, File: name, Line: 1}, 1, byHeader}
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
	if err := syntax.Error(); err != nil {
		offset := len(text)
		if e, ok := errors.AsType[*unstable.ParserError](err); ok {
			offset = max(0, cap(text)-cap(e.Highlight)) // it is a slice of text
		}
		if strings.Contains(err.Error(), "levels deep") {
			return nil, tooDeep(name, p.lines.at(offset))
		}
		return nil, syntaxError(name, "TOML", text, p.lines.at(offset), err.Error())
	}
	if len(root.value.Items) == 0 {
		root.value.Kind = Null
	}
	return root.value, nil
}

// walk follows a dotted key to its last part, making the tables on the way.
func (p *tomlParser) walk(from *tomlPlace, keys unstable.Iterator, making tomlOrigin) (*tomlPlace, error) {
	for keys.Next() {
		line := p.lines.at(int(keys.Node().Raw.Offset))
		if from.depth > MaxDepth {
			return nil, tooDeep(p.name, line)
		}
		member := tomlMember{from.value, string(keys.Node().Data)}
		next := p.members[member]
		if next == nil {
			next = &tomlPlace{value: &Value{Kind: Map, File: p.name, Line: line, Key: member.key}, depth: from.depth + 1}
			p.members[member] = next
			from.value.Items = append(from.value.Items, next.value)
		}
		switch from = next; {
		case keys.IsLast():
		case from.made == unmade:
			from.made = making
		case from.made == byAssignment, making == byDottedKey && from.made != byDottedKey:
			return nil, p.redefined(from)
		case from.made == byArrayHeader:
			from = &tomlPlace{from.value.Items[len(from.value.Items)-1], from.depth + 1, byHeader}
		}
	}
	return from, nil
}

func (p *tomlParser) redefined(at *tomlPlace) error {
	return errorAt(p.name, p.line(), "not valid TOML: %q is already set on line %d: keep it in one place", at.value.Key, at.value.Line)
}

// line returns that of the last key or value.
func (p *tomlParser) line() int { return p.lines.before + 1 }

func (p *tomlParser) header(root *tomlPlace, n *unstable.Node) (*tomlPlace, error) {
	at, err := p.walk(root, n.Key(), byHeaderPath)
	switch {
	case err != nil:
		return nil, err
	case at.depth > MaxDepth:
		return nil, tooDeep(p.name, p.line())
	case n.Kind == unstable.Table && (at.made == unmade || at.made == byHeaderPath):
		at.made = byHeader
		return at, nil
	case n.Kind == unstable.ArrayTable && (at.made == unmade || at.made == byArrayHeader):
		item := &Value{Kind: Map, File: p.name, Line: p.line()}
		at.made, at.value.Kind, at.value.Items = byArrayHeader, List, append(at.value.Items, item)
		return &tomlPlace{item, at.depth + 1, byHeader}, nil
	}
	return nil, p.redefined(at)
}

func (p *tomlParser) assign(table *tomlPlace, n *unstable.Node) error {
	at, err := p.walk(table, n.Key(), byDottedKey)
	if err != nil {
		return err
	}
	if at.made != unmade {
		return p.redefined(at)
	}
	at.made = byAssignment
	return p.fill(at, n.Value())
}

func (p *tomlParser) fill(at *tomlPlace, n *unstable.Node) error {
	v := at.value
	switch n.Kind {
	case unstable.Array, unstable.InlineTable:
		return p.container(at, n)
	case unstable.String:
		v.Kind, v.Text = String, string(n.Data)
		return nil
	case unstable.Bool:
		v.Kind, v.Text = Bool, string(n.Data)
		return nil
	}
	// The syntax tree leaves numbers and dates unchecked.
	var one struct{ V any }
	if err := toml.Unmarshal(append([]byte("V="), n.Data...), &one); err != nil {
		return syntaxError(p.name, "TOML", p.lines.text, v.Line, strings.TrimPrefix(err.Error(), "toml: "))
	}
	switch number := one.V.(type) {
	case int64:
		v.Kind, v.Text = Number, strconv.FormatInt(number, 10)
	case float64:
		if math.IsNaN(number) || math.IsInf(number, 0) {
			return v.Errorf("%s is not a finite number", n.Data)
		}
		v.Kind, v.Text = Number, strconv.FormatFloat(number, 'f', -1, 64)
	default:
		v.Kind, v.Text = String, string(n.Data)
	}
	return nil
}

func (p *tomlParser) container(at *tomlPlace, n *unstable.Node) error {
	if at.depth > MaxDepth {
		return tooDeep(p.name, at.value.Line)
	}
	if n.Kind == unstable.Array {
		at.value.Kind = List
	}
	for children := n.Children(); children.Next(); {
		child := children.Node()
		if n.Kind == unstable.InlineTable {
			if err := p.assign(at, child); err != nil {
				return err
			}
			continue
		}
		item := &Value{Kind: Map, File: p.name, Line: p.line()}
		if child.Raw.Length > 0 {
			item.Line = p.lines.at(int(child.Raw.Offset))
		}
		at.value.Items = append(at.value.Items, item)
		if err := p.fill(&tomlPlace{item, at.depth + 1, byAssignment}, child); err != nil {
			return err
		}
	}
	return nil
}
