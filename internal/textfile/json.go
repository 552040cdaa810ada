package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strconv"
)

type jsonParser struct {
	name  string
	dec   *json.Decoder
	lines lines
}

func parseJSON(name string, text []byte) (*Value, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return &Value{Kind: Null, File: name, Line: 1}, nil
	}
	p := jsonParser{name: name, dec: json.NewDecoder(bytes.NewReader(text)), lines: lines{text: text}}
	p.dec.UseNumber()
	v, err := p.value(0)
	if err != nil {
		return nil, err
	}
	if _, err := p.dec.Token(); !errors.Is(err, io.EOF) {
		return nil, errorAt(name, p.line(), "more follows the end of the JSON document: remove it")
	}
	return v, nil
}

func (p *jsonParser) line() int { return p.lines.at(int(p.dec.InputOffset())) }

func (p *jsonParser) token() (json.Token, error) {
	token, err := p.dec.Token()
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errorAt(p.name, p.lines.at(len(bytes.TrimRight(p.lines.text, "\n"))), "the JSON ends before it is complete")
	case err != nil:
		return nil, syntaxError(p.name, "JSON", p.lines.text, p.line(), err.Error())
	}
	return token, nil
}

func (p *jsonParser) value(depth int) (*Value, error) {
	token, err := p.token()
	if err != nil {
		return nil, err
	}
	v := &Value{Kind: Null, File: p.name, Line: p.line()}
	switch t := token.(type) {
	case bool:
		v.Kind, v.Text = Bool, strconv.FormatBool(t)
	case json.Number:
		v.Kind, v.Text = Number, t.String()
	case string:
		v.Kind, v.Text = String, t
	case json.Delim:
		if depth == MaxDepth {
			return nil, tooDeep(p.name, v.Line)
		}
		v.Kind = List
		if t == '{' {
			v.Kind = Map
		}
		return v, p.members(v, depth+1)
	}
	return v, nil
}

func (p *jsonParser) members(v *Value, depth int) error {
	for p.dec.More() {
		var key string
		if v.Kind == Map {
			token, err := p.token()
			if err != nil {
				return err
			}
			key, _ = token.(string) // the decoder admits nothing else here
		}
		item, err := p.value(depth)
		if err != nil {
			return err
		}
		item.Key = key
		v.Items = append(v.Items, item)
	}
	if _, err := p.token(); err != nil || v.Kind == List {
		return err
	}
	return v.unique()
}
