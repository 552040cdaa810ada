package cases

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/textfile"
)

type evictionQuestion struct {
	// request has its nodes oldest first.
	request abi.EvictionRequest
	scored  abi.EvictionAnswer
}

func (q *evictionQuestion) ask(ctx context.Context, p *sandbox.Plugin) error {
	return p.Score(ctx, &q.request, &q.scored)
}

// answer orders the nodes as a sweep does: lowest score first, then oldest.
func (q *evictionQuestion) answer() []field {
	var queue []int
	var order, keep []string
	var scores []field
	for i, score := range q.scored.Scores {
		id := q.request.Nodes[i].ID
		scores = append(scores, field{"scores." + id, spellScore(score.Value)})
		if score.Keep {
			keep = append(keep, id)
		} else {
			queue = append(queue, i)
		}
	}
	slices.SortStableFunc(queue, func(a, b int) int { return cmp.Compare(q.scored.Scores[a].Value, q.scored.Scores[b].Value) })
	for _, i := range queue {
		order = append(order, q.request.Nodes[i].ID)
	}
	return append([]field{{"order", spellList(order)}, {"keep", spellSet(keep)}}, scores...)
}

// spellScore rounds, since compilers may differ in the last bits of a function like Exp.
func spellScore(score any) string {
	if f, ok := score.(float64); ok {
		return strconv.FormatFloat(f, 'g', 12, 64)
	}
	return spell(score)
}

type nodeInput struct {
	ID             string    `json:"id"`
	Kind           string    `json:"kind"`
	Namespace      string    `json:"namespace"`
	Collection     string    `json:"collection"`
	Owner          string    `json:"owner"`
	State          string    `json:"state"`
	Tags           []string  `json:"tags"`
	Importance     float64   `json:"importance"`
	CreatedAt      time.Time `json:"created_at"`
	UpdatedAt      time.Time `json:"updated_at"`
	LastAccessedAt time.Time `json:"last_accessed_at"`
	AccessCount    uint64    `json:"access_count"`
	NamespaceRank  uint64    `json:"-"`
}

func parseEvictionRequest(v *textfile.Value) (question, error) {
	in := struct {
		Nodes []*textfile.Value `json:"nodes"`
		Time  time.Time         `json:"time"`
	}{Time: defaultTime}
	if err := v.Decode(&in); err != nil {
		return nil, err
	}
	if len(in.Nodes) == 0 {
		return nil, v.Errorf("input has no nodes to score")
	}
	var nodes []abi.NodeHeader
	seen := map[string]bool{"": true}
	for _, item := range in.Nodes {
		n := nodeInput{Importance: 0.5, CreatedAt: in.Time}
		if err := item.Decode(&n); err != nil {
			return nil, err
		}
		if seen[n.ID] {
			return nil, item.Errorf("each node needs an id of its own, for `expect` to name")
		}
		seen[n.ID] = true
		if n.UpdatedAt.IsZero() {
			n.UpdatedAt = n.CreatedAt
		}
		nodes = append(nodes, abi.NodeHeader(n))
	}
	return newEvictionQuestion(nodes, in.Time), nil
}

// newEvictionQuestion works out ranks and totals as if nodes were the whole store.
func newEvictionQuestion(nodes []abi.NodeHeader, now time.Time) *evictionQuestion {
	slices.SortStableFunc(nodes, func(a, b abi.NodeHeader) int { return a.CreatedAt.Compare(b.CreatedAt) })
	counts := map[string]uint64{}
	for i := range nodes {
		nodes[i].NamespaceRank = counts[nodes[i].Namespace]
		counts[nodes[i].Namespace]++
	}
	q := &evictionQuestion{request: abi.EvictionRequest{Nodes: nodes, Time: now}}
	for _, namespace := range slices.Sorted(maps.Keys(counts)) {
		q.request.Totals = append(q.request.Totals, abi.NamespaceTotal{Namespace: namespace, Nodes: counts[namespace]})
	}
	return q
}
