package cases

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
)

// Result is how one case went. Its texts may quote the guest.
type Result struct {
	Name string `json:"name"`
	// Line is where the case stands in its file.
	Line   int    `json:"line,omitempty"`
	Passed bool   `json:"passed"`
	Misses []Miss `json:"misses,omitempty"`
}

// Miss is one field of an answer that is not as expected.
type Miss struct {
	Field    string `json:"field"`
	Expected string `json:"expected"`
	Actual   string `json:"actual"`
}

// Run tries every case on the policy that spec names. A case with no config of
// its own gets spec.Config. The error is for a module that does not load at all.
// A Suite serves one Run at a time.
func (s *Suite) Run(ctx context.Context, runtime *sandbox.Runtime, spec sandbox.Spec) ([]Result, error) {
	if spec.Slot != s.Slot {
		return nil, fault.New(fault.InvalidArgument, "%s has cases for the %s slot, not for %s", s.name, s.Slot, spec.Slot)
	}
	spec.Limits.Instances = 1
	usual := spec.Config
	var plugin *sandbox.Plugin
	release := func() {
		if plugin != nil {
			plugin.Close()
			plugin = nil
		}
	}
	defer release()

	var results []Result
	for _, c := range s.cases {
		config := c.config
		if config == nil {
			config = usual
		}
		var err error
		if plugin == nil || !bytes.Equal(config, spec.Config) {
			release()
			spec.Config = config
			if plugin, err = runtime.Load(ctx, spec); err != nil && codeOf(err) != sandbox.CodeConfig {
				return nil, err
			}
		}
		if err == nil && c.question != nil {
			if err = c.question.ask(ctx, plugin); err != nil {
				release() // so that the next case does not wait for a replacement
			}
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		misses := c.judge(err)
		results = append(results, Result{Name: c.name, Line: c.line, Passed: len(misses) == 0, Misses: misses})
	}
	return results, nil
}

func codeOf(err error) string {
	if f, ok := errors.AsType[*sandbox.Fault](err); ok {
		return f.Code
	}
	return ""
}

// judge compares the expected with the question's answer, or with err.
func (c *testCase) judge(err error) (misses []Miss) {
	first, refused := c.expect[0], codeOf(err) == sandbox.CodeConfig
	switch {
	case first.name == configError && refused && strings.Contains(err.Error(), first.value),
		first.name == faultCode && codeOf(err) == first.value:
		return nil
	case err != nil:
		return []Miss{{first.name, first.value, err.Error()}}
	case first.name == configError:
		return []Miss{{first.name, first.value, "the config was accepted"}}
	case first.name == faultCode:
		return []Miss{{first.name, first.value, "the policy answered"}}
	}
	answer := c.question.answer()
	for _, want := range c.expect {
		actual := "null"
		if i := slices.IndexFunc(answer, func(f field) bool { return f.name == want.name }); i >= 0 {
			actual = answer[i].value
		}
		if actual != want.value {
			misses = append(misses, Miss{want.name, want.value, actual})
		}
	}
	return misses
}

// Check is Run for a caller who only goes on if every case passes. A miss is a
// FailedPrecondition that lists the first few.
func (s *Suite) Check(ctx context.Context, runtime *sandbox.Runtime, spec sandbox.Spec) error {
	results, err := s.Run(ctx, runtime, spec)
	failed := slices.DeleteFunc(results, func(r Result) bool { return r.Passed })
	if len(failed) == 0 {
		return err
	}
	var text strings.Builder
	for _, r := range failed[:min(len(failed), 5)] {
		miss := r.Misses[0]
		fmt.Fprintf(&text, "\n  line %d, %.80q: %.80s: expected %.200s, got %.200s", r.Line, r.Name, miss.Field, miss.Expected, miss.Actual)
	}
	return fault.New(fault.FailedPrecondition, "the policy fails %d of the %d cases in %s; `cortex plugin test` shows them all%s",
		len(failed), len(s.cases), s.name, &text)
}
