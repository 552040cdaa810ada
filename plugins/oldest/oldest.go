// Package oldest is the stock policy `oldest_lowest_importance`: the least
// important node goes first, and the host takes the oldest among equals. It
// imports sdk only.
package oldest

import "github.com/cortex-host/cortex/sdk"

func init() { sdk.Eviction("oldest_lowest_importance", newPolicy) }

type policy struct{}

func newPolicy(struct{}) (sdk.Scorer, error) { return policy{}, nil }

func (policy) Score(r *sdk.EvictionRequest, scores []sdk.Score) {
	for i := range r.Nodes {
		scores[i].Value = r.Nodes[i].Importance
	}
}
