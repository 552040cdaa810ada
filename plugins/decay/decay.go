// Package decay is the stock policy `decay`: importance halves with each
// half-life since a node was created, and the least that is left goes first. It
// imports sdk and the standard library only.
package decay

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.Eviction("decay", newPolicy) }

type config struct {
	HalfLife string `json:"half_life"`
}

type policy struct {
	halfLife float64 // in seconds
}

func newPolicy(c config) (sdk.Scorer, error) {
	halfLife := seconds(cmp.Or(c.HalfLife, "30d"))
	if !(halfLife > 0) {
		return nil, fmt.Errorf("half_life: %q is no positive duration; write one such as 12h, 7d or 90 days", c.HalfLife)
	}
	return policy{halfLife}, nil
}

func (p policy) Score(r *sdk.EvictionRequest, scores []sdk.Score) {
	now := r.Time.UnixMicro()
	for i := range r.Nodes {
		n := &r.Nodes[i]
		// A node dated in the future has not begun to decay; it does not grow.
		age := float64(max(0, now-n.CreatedAt.UnixMicro())) / 1e6
		scores[i].Value = n.Importance * math.Exp2(-age/p.halfLife)
	}
}

const day = 24 * 60 * 60

var units = map[string]float64{
	"second": 1, "minute": 60, "hour": 60 * 60,
	"d": day, "day": day, "w": 7 * day, "week": 7 * day, "y": 365 * day, "year": 365 * day,
}

// seconds reads a duration as the host's config writes it, or returns 0.
func seconds(text string) float64 {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if d, err := time.ParseDuration(text); err == nil {
		return d.Seconds()
	}
	unit := strings.TrimLeft(text, "0123456789.")
	count, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	if err != nil {
		return 0
	}
	return count * units[strings.TrimSuffix(unit, "s")]
}
