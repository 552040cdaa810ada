package audit

import (
	"maps"
	"math"
	"math/bits"
	"slices"
	"time"
)

// Latency is a histogram of the time that policies took over single decisions.
// It has eight steps to each doubling.
type Latency struct {
	Count uint64
	Max   time.Duration
	// steps counts by the longest time that each step holds.
	steps map[time.Duration]uint64
}

// add leaves out lists, whose time is that of many decisions, and answers that
// the host gave without a policy.
func (l *Latency) add(d *Decision) {
	if d == nil || d.Summary != nil || d.Slot == "" {
		return
	}
	if l.steps == nil {
		l.steps = map[time.Duration]uint64{}
	}
	const keptBits = 4
	took := max(d.Took, 0)
	l.steps[took|(1<<max(bits.Len64(uint64(took))-keptBits, 0)-1)]++
	l.Count, l.Max = l.Count+1, max(l.Max, took)
}

// Quantile returns a time within which that share of the decisions was made.
func (l *Latency) Quantile(share float64) time.Duration {
	rank, seen := uint64(math.Ceil(share*float64(l.Count))), uint64(0)
	for _, step := range slices.Sorted(maps.Keys(l.steps)) {
		if seen += l.steps[step]; seen >= rank {
			return min(step, l.Max)
		}
	}
	return 0
}
