// Package lfu is the stock policy `lfu`: the node with the fewest reads goes
// first, and the host takes the oldest among equals. It imports sdk only.
package lfu

import "github.com/cortex-host/cortex/sdk"

func init() { sdk.Eviction("lfu", newPolicy) }

type policy struct{}

func newPolicy(struct{}) (sdk.Scorer, error) { return policy{}, nil }

func (policy) Score(r *sdk.EvictionRequest, scores []sdk.Score) {
	for i := range r.Nodes {
		scores[i].Value = float64(r.Nodes[i].AccessCount)
	}
}
