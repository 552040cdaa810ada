// Package namespaces is the stock policy `namespaces`: each namespace lists who
// reads it and who writes it. It imports sdk and the standard library only.
package namespaces

import (
	"fmt"
	"slices"

	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.Namespace("namespaces", newPolicy) }

const everyone = "*"

type config struct {
	Namespaces []namespace `json:"namespaces"`
}

type namespace struct {
	Name   string   `json:"name"`
	Agents []string `json:"agents"`
	// Write is nil when the readers write, and empty when nobody does.
	Write   []string `json:"write"`
	Inherit []string `json:"inherit"`
}

// policy holds every answer ready: one for each agent that the config names,
// and one for all the others.
type policy struct {
	named  map[string]sdk.NamespaceAnswer
	others sdk.NamespaceAnswer
}

func (p *policy) Resolve(r *sdk.NamespaceRequest) sdk.NamespaceAnswer {
	if r.Agent == "" {
		return sdk.NamespaceAnswer{}
	}
	if answer, ok := p.named[r.Agent]; ok {
		return answer
	}
	return p.others
}

// index refers to a namespace by its position in the config.
type index struct {
	names         []string
	inherits      [][]int
	reads, writes map[string][]int
}

func newPolicy(c config) (sdk.Resolver, error) {
	x, err := newIndex(c.Namespaces)
	if err != nil {
		return nil, err
	}
	p := &policy{named: map[string]sdk.NamespaceAnswer{}, others: x.answer(everyone)}
	for _, members := range []map[string][]int{x.reads, x.writes} {
		for agent := range members {
			if _, done := p.named[agent]; !done {
				p.named[agent] = x.answer(agent)
			}
		}
	}
	return p, nil
}

func newIndex(namespaces []namespace) (*index, error) {
	x := &index{inherits: make([][]int, len(namespaces)), reads: map[string][]int{}, writes: map[string][]int{}}
	positions := map[string]int{}
	for i, n := range namespaces {
		if _, twice := positions[n.Name]; twice {
			return nil, fmt.Errorf("namespace %q is defined twice; merge the two", n.Name)
		}
		if n.Name == "" || n.Name == everyone {
			return nil, fmt.Errorf("namespaces[%d]: needs a name other than %q", i, n.Name)
		}
		positions[n.Name] = i
		x.names = append(x.names, n.Name)
	}
	for i, n := range namespaces {
		for _, name := range n.Inherit {
			parent, ok := positions[name]
			if !ok {
				return nil, fmt.Errorf("namespace %q inherits %q, which is not defined; define it or remove it", n.Name, name)
			}
			x.inherits[i] = append(x.inherits[i], parent)
		}
		writers := n.Write
		if writers == nil {
			writers = n.Agents
		}
		if slices.Contains(n.Agents, "") || slices.Contains(writers, "") {
			return nil, fmt.Errorf("namespace %q lists an empty agent id; %q stands for everyone", n.Name, everyone)
		}
		for _, agent := range n.Agents {
			x.reads[agent] = append(x.reads[agent], i)
		}
		for _, agent := range writers {
			x.writes[agent] = append(x.writes[agent], i)
		}
	}
	return x, nil
}

func (x *index) answer(agent string) sdk.NamespaceAnswer {
	answer := sdk.NamespaceAnswer{
		Readable: x.inOrder(x.withInherited(slices.Concat(x.reads[agent], x.reads[everyone]))),
		Writable: x.inOrder(slices.Concat(x.writes[agent], x.writes[everyone])),
	}
	if len(answer.Writable) > 0 {
		answer.Default = answer.Writable[0]
	}
	return answer
}

func (x *index) withInherited(reached []int) []int {
	followed := map[int]bool{}
	for i := 0; i < len(reached); i++ {
		if n := reached[i]; !followed[n] {
			followed[n] = true
			reached = append(reached, x.inherits[n]...)
		}
	}
	return reached
}

func (x *index) inOrder(positions []int) []string {
	slices.Sort(positions)
	var names []string
	for _, i := range slices.Compact(positions) {
		names = append(names, x.names[i])
	}
	return names
}
