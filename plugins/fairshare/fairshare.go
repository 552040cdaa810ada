// Package fairshare is the stock policy `fair_share`: the largest namespace
// loses its oldest nodes until it is no larger than the next. It imports sdk only.
package fairshare

import "github.com/cortex-host/cortex/sdk"

func init() { sdk.Eviction("fair_share", newPolicy) }

type policy struct{}

func newPolicy(struct{}) (sdk.Scorer, error) { return policy{}, nil }

// Score gives minus the size that a node's namespace has when that node is the
// oldest one left. Taking the lowest scores then levels the namespaces from the
// top, however the nodes were split into batches.
func (policy) Score(r *sdk.EvictionRequest, scores []sdk.Score) {
	sizes := make(map[string]uint64, len(r.Totals))
	for _, total := range r.Totals {
		sizes[total.Namespace] = total.Nodes
	}
	for i := range r.Nodes {
		n := &r.Nodes[i]
		scores[i].Value = float64(n.NamespaceRank) - float64(sizes[n.Namespace])
	}
}
