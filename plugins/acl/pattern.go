package acl

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

const everything = "*"

// patterns is a list of names, in which * stands for any run of characters. It
// is nil when not stated, which is not the same as empty.
type patterns []string

// UnmarshalJSON takes one pattern or a list. It takes a number as its digits,
// since chat ids are often left unquoted.
func (p *patterns) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var x any
	if err := decoder.Decode(&x); err != nil {
		return err
	}
	list, ok := x.([]any)
	if !ok {
		list = []any{x}
	}
	*p = patterns{}
	for _, item := range list {
		text, _ := item.(string)
		if number, ok := item.(json.Number); ok && strings.Trim(number.String(), "-0123456789") == "" {
			text = number.String()
		}
		if text == "" {
			return errors.New("must be a name or a list of names, none of them empty")
		}
		*p = append(*p, text)
	}
	return nil
}

// match never matches the empty name, which stands for a missing value.
func (p patterns) match(name string) bool {
	return name != "" && slices.ContainsFunc(p, func(pattern string) bool { return glob(pattern, name) })
}

func (p patterns) has(pattern string) bool { return slices.Contains(p, pattern) }

func (p patterns) without(pattern string) patterns {
	if !p.has(pattern) {
		return p
	}
	return slices.DeleteFunc(slices.Clone(p), func(s string) bool { return s == pattern })
}

// with appends those of more that p does not have.
func (p patterns) with(more ...string) patterns {
	for _, pattern := range more {
		if !p.has(pattern) {
			p = append(p, pattern)
		}
	}
	return p
}

// glob also tells whether one pattern covers another: only a * matches a *.
func glob(pattern, name string) bool {
	head, rest, wild := strings.Cut(pattern, "*")
	if !wild {
		return pattern == name
	}
	name, ok := strings.CutPrefix(name, head)
	for ok {
		part, after, more := strings.Cut(rest, "*")
		if !more {
			return strings.HasSuffix(name, part)
		}
		_, name, ok = strings.Cut(name, part)
		rest = after
	}
	return false
}
