// Package lru is the stock policy `lru`: the node that has gone longest without
// a read or a write goes first. It imports sdk only.
package lru

import "github.com/cortex-host/cortex/sdk"

func init() { sdk.Eviction("lru", newPolicy) }

type policy struct{}

func newPolicy(struct{}) (sdk.Scorer, error) { return policy{}, nil }

// Score gives the time of the last use, in seconds since 1970.
func (policy) Score(r *sdk.EvictionRequest, scores []sdk.Score) {
	for i := range r.Nodes {
		n := &r.Nodes[i]
		used := max(n.CreatedAt.UnixMicro(), n.UpdatedAt.UnixMicro(), n.LastAccessedAt.UnixMicro())
		scores[i].Value = float64(used) / 1e6
	}
}
