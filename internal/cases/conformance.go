package cases

import (
	"context"
	"fmt"
	"slices"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
)

// Conformance checks what the host relies on in any policy for spec's slot,
// whatever its rules and its language. It adds the inputs of suite, which may be
// nil, to its own. The error is for a policy that does not load.
func Conformance(ctx context.Context, runtime *sandbox.Runtime, spec sandbox.Spec, suite *Suite) ([]Result, error) {
	spec.Limits.Instances = 1
	typical := suite.questions(spec.Slot)
	c := &conformance{typical: typical, all: slices.Concat(typical, unusual(spec.Slot), usual(spec.Slot))}
	checks := []struct {
		name string
		run  func(context.Context, *sandbox.Plugin) error
	}{
		{"answers unusual input", c.answers},
		{"answers the same in another instance and order", c.isPure},
		{"answers the same however input is batched", c.ignoresBatching},
		{"does not leak memory", c.holdsSteady},
	}
	if spec.Slot == abi.SlotNamespace {
		checks = slices.Delete(checks, 2, 3) // it is never sent a batch
	}
	var results []Result
	for _, check := range checks {
		plugin, err := runtime.Load(ctx, spec)
		if err != nil {
			return nil, err
		}
		err = check.run(ctx, plugin)
		plugin.Close()
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		result := Result{Name: "conformance: " + check.name, Passed: err == nil}
		if err != nil {
			result.Misses = []Miss{{"conformance", check.name, err.Error()}}
		}
		results = append(results, result)
	}
	return results, nil
}

type conformance struct {
	typical, all []question
	// first holds the answers to all, as far as the first instance gave them.
	first [][]field
}

func (c *conformance) answers(ctx context.Context, p *sandbox.Plugin) error {
	for _, q := range c.all {
		if err := q.ask(ctx, p); err != nil {
			return fmt.Errorf("%w, for %s", err, describe(q))
		}
		c.first = append(c.first, q.answer())
	}
	return nil
}

func describe(q question) string {
	var request any
	switch q := q.(type) {
	case *rbacQuestion:
		request = q.request
	case *namespaceQuestion:
		request = q.request
	case *evictionQuestion:
		request = q.request
	}
	return fmt.Sprintf("%.300q", fmt.Sprintf("%+v", request))
}

func (c *conformance) isPure(ctx context.Context, p *sandbox.Plugin) error {
	for i, want := range slices.Backward(c.first) {
		for range 2 {
			if err := c.all[i].ask(ctx, p); err != nil {
				return err
			}
			if err := same(want, c.all[i].answer()); err != nil {
				return err
			}
		}
	}
	return nil
}

func same(before, now []field) error {
	if slices.Equal(before, now) {
		return nil
	}
	i := 0
	for i < min(len(before), len(now)) && before[i] == now[i] {
		i++
	}
	return fmt.Errorf("one input got %.200v, and then %.200v", before[i:min(i+1, len(before))], now[i:min(i+1, len(now))])
}

// ignoresBatching asks rbac questions together, and scores nodes apart.
func (c *conformance) ignoresBatching(ctx context.Context, p *sandbox.Plugin) error {
	var requests []abi.Request
	for i, want := range c.first {
		switch q := c.all[i].(type) {
		case *rbacQuestion:
			requests = append(requests, q.request)
		case *evictionQuestion:
			apart := &evictionQuestion{request: q.request}
			for nodes := range slices.Chunk(q.request.Nodes, 1+len(q.request.Nodes)/20) {
				part := &evictionQuestion{request: q.request}
				part.request.Nodes = nodes
				if err := part.ask(ctx, p); err != nil {
					return err
				}
				apart.scored.Scores = append(apart.scored.Scores, part.scored.Scores...)
			}
			if err := same(want, apart.answer()); err != nil {
				return err
			}
		}
	}
	if len(requests) == 0 {
		return nil
	}
	decisions := make([]abi.Decision, len(requests))
	if err := p.DecideBatch(ctx, requests, decisions); err != nil {
		return err
	}
	for i := range decisions {
		if err := same(c.first[i], (&rbacQuestion{decision: decisions[i]}).answer()); err != nil {
			return err
		}
	}
	return nil
}

// holdsSteady allows for a collector, which lets its heap double between passes.
// So it finds a guest that never frees, not a slow leak.
func (c *conformance) holdsSteady(ctx context.Context, p *sandbox.Plugin) error {
	const calls, headroom = 5000, 16 << 20
	before := p.Stats().MemoryBytes
	for i := range calls {
		if err := c.typical[i%len(c.typical)].ask(ctx, p); err != nil {
			return fmt.Errorf("call %d: %w", i+1, err)
		}
	}
	if after := p.Stats().MemoryBytes; after > 2*before+headroom {
		return fmt.Errorf("its memory grew from %d to %d bytes in %d calls", before, after, calls)
	}
	return nil
}
