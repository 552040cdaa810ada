// Package cases checks a policy through the real sandbox: against a file of
// inputs and expected answers, and against what the ABI asks of every policy.
// It imports abi, host/sandbox, textfile and fault.
package cases

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/textfile"
)

// defaultTime is for an input without one. It is noon on a Monday, and fixed, so
// that a case gives the same result on any day.
var defaultTime = time.Date(2026, time.January, 5, 12, 0, 0, 0, time.UTC)

// Suite is a cases file.
type Suite struct {
	Slot abi.Slot
	// Policy is empty unless the file names one.
	Policy string

	name   string
	config *textfile.Value
	cases  []testCase
}

type testCase struct {
	name string
	line int
	// config is nil unless the case has its own.
	config []byte
	// question is nil in a case that expects its config to be refused.
	question question
	// expect holds the checked fields in the order written.
	expect []field
}

// A question is one input of one slot.
type question interface {
	// ask keeps the answer, and reuses it the next time.
	ask(ctx context.Context, p *sandbox.Plugin) error
	// answer returns every field of the answer that a case can expect.
	answer() []field
}

// field is a part of an answer, spelled so that equal text means equal value.
type field struct{ name, value string }

// Parse reads a cases file. It opens no other file.
func Parse(name string, data []byte) (*Suite, error) {
	doc, err := textfile.Parse(name, data)
	if err != nil {
		return nil, err
	}
	var file struct {
		Slot   string            `json:"slot"`
		Policy string            `json:"policy"`
		Config *textfile.Value   `json:"config"`
		Cases  []*textfile.Value `json:"cases"`
	}
	if err := doc.Decode(&file); err != nil {
		return nil, err
	}
	s := &Suite{Slot: abi.Slot(strings.ToLower(file.Slot)), Policy: file.Policy, name: name, config: file.Config}
	if s.Slot == "" {
		return nil, doc.Near("slot").Errorf("the file names no slot; start it with `slot: rbac`, `slot: namespace` or `slot: eviction`, and list the cases under `cases`")
	}
	if _, ok := formats[s.Slot]; !ok {
		return nil, doc.Near("slot").Errorf("slot must be rbac, namespace or eviction, not %q", file.Slot)
	}
	if c := s.config; c != nil && c.Kind != textfile.Map && c.Kind != textfile.String {
		return nil, c.Errorf("config must be a table, or the name of a file")
	}
	if len(file.Cases) == 0 {
		return nil, doc.Near("cases").Errorf("there are no cases, so any policy would pass; list some under `cases`")
	}
	for i, v := range file.Cases {
		c, err := parseCase(s.Slot, v)
		if err != nil {
			return nil, err
		}
		c.name = cmp.Or(c.name, fmt.Sprintf("case %d", i+1))
		s.cases = append(s.cases, c)
	}
	return s, nil
}

// Config returns the JSON of the file's own `config`, or nil if it has none. A
// file name there is relative to the cases file.
func (s *Suite) Config() ([]byte, error) {
	switch {
	case s.config == nil:
		return nil, nil
	case s.config.Kind == textfile.Map:
		return s.config.JSON(), nil
	}
	path := s.config.Text
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(s.name), path)
	}
	config, err := ReadConfig(path)
	if err != nil {
		return nil, s.config.Errorf("config: %w", err)
	}
	return config, nil
}

// ReadConfig returns a policy's TOML, YAML or JSON config file as JSON.
func ReadConfig(path string) ([]byte, error) {
	data, err := textfile.ReadFile(path, textfile.MaxSize)
	if err != nil {
		return nil, err
	}
	doc, err := textfile.Parse(path, data)
	if err != nil {
		return nil, err
	}
	if doc.Kind == textfile.Null {
		return nil, doc.Errorf("the file is empty; write {} to give no settings")
	}
	return doc.JSON(), nil
}

func parseCase(slot abi.Slot, v *textfile.Value) (c testCase, err error) {
	var entry struct {
		Name   string          `json:"name"`
		Config *textfile.Value `json:"config"`
		Input  *textfile.Value `json:"input"`
		Expect *textfile.Value `json:"expect"`
	}
	if err := v.Decode(&entry); err != nil {
		return c, err
	}
	c.name, c.line = entry.Name, v.Line
	if entry.Config != nil {
		if entry.Config.Kind != textfile.Map {
			return c, entry.Config.Errorf("a case's config must be a table")
		}
		c.config = entry.Config.JSON()
	}
	if entry.Expect == nil || entry.Expect.Kind != textfile.Map || len(entry.Expect.Items) == 0 {
		return c, v.Near("expect").Errorf("the case expects nothing, so it cannot fail; give it an `expect` table")
	}
	if c.expect, err = parseExpect(formats[slot], entry.Expect); err != nil || c.expect[0].name == configError {
		return c, err
	}
	if entry.Input == nil {
		return c, v.Errorf("the case has no `input`")
	}
	c.question, err = formats[slot].parse(entry.Input)
	return c, err
}
