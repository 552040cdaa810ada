package sdk

import (
	"errors"
	"slices"

	"github.com/cortex-host/cortex/abi"
)

// guest is what stands behind the exports, free of pointers and build tags.
type guest struct {
	policies []abi.Policy
	builders []func(config []byte) (handler, error)
	handle   handler
	in, out  []byte
}

var module guest

func (g *guest) add(policy abi.Policy, build func([]byte) (handler, error)) {
	if policy.Name == "" {
		panic("sdk: a policy needs a name")
	}
	if slices.Contains(g.policies, policy) {
		panic("sdk: two " + string(policy.Slot) + " policies are named " + policy.Name)
	}
	g.policies = append(g.policies, policy)
	g.builders = append(g.builders, build)
}

func (g *guest) describe() []byte {
	g.out = (&abi.Description{Policies: g.policies}).Append(g.out[:0])
	return g.out
}

func (g *guest) buffer(size int) []byte {
	// The decoder is quickest with room to read ahead.
	if size += 1024; size > len(g.in) {
		g.in = make([]byte, size)
	}
	return g.in
}

// configure answers with nothing, or with why it refuses.
func (g *guest) configure(length int) []byte {
	g.out = g.out[:0]
	if err := g.choose(g.in[:length]); err != nil {
		// An error with no text must not read as success.
		if g.out = append(g.out, err.Error()...); len(g.out) == 0 {
			g.out = append(g.out, "the policy refused its config"...)
		}
	}
	return g.out
}

func (g *guest) choose(in []byte) error {
	var c abi.Configuration
	if err := new(abi.Decoder).Configuration(in, &c); err != nil {
		return err
	}
	i := slices.Index(g.policies, abi.Policy{Slot: c.Slot, Name: c.Policy})
	if i < 0 {
		return errors.New("the module has no " + string(c.Slot) + " policy named " + c.Policy)
	}
	handle, err := g.builders[i](c.Config)
	g.handle = handle
	return err
}

func (g *guest) call(length int) []byte { return g.handle(g.in[:length]) }
