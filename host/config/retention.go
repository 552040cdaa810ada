package config

import (
	"maps"
	"slices"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/stock"
)

// Retention is the [retention] section. A running host applies changes to it.
type Retention struct {
	SweepInterval Duration `toml:"sweep_interval" json:"sweep_interval"`
	// DefaultTTLDays holds for kinds that ByKind lacks; 0 keeps for ever.
	DefaultTTLDays Days `toml:"default_ttl_days" json:"default_ttl_days"`
	// ByKind has lower-case keys.
	ByKind map[string]Days `toml:"by_kind" json:"by_kind"`
	// GraceDays is how long a soft-deleted node stays; with 0 the next sweep removes it.
	GraceDays Days      `toml:"grace_days" json:"grace_days"`
	MaxNodes  MaxNodes  `toml:"max_nodes" json:"max_nodes"`
	EdgeDecay EdgeDecay `toml:"edge_decay" json:"edge_decay"`
}

// MaxNodes is [retention.max_nodes].
type MaxNodes struct {
	// Limit caps the live nodes; 0 is no cap.
	Limit int64 `toml:"limit" json:"limit"`
	// Strategy names a stock policy of the eviction slot.
	Strategy string `toml:"strategy" json:"strategy"`
}

// EdgeDecay is [retention.edge_decay].
type EdgeDecay struct {
	// HalfLife is the time in which a weight halves; 0 is no decay.
	HalfLife Duration `toml:"half_life" json:"half_life"`
	// PruneBelow is the weight under which a decayed edge is removed.
	PruneBelow float64 `toml:"prune_below" json:"prune_below"`
}

// TTL returns how long nodes of a kind live, 0 being for ever, and whether
// the kind has a setting of its own.
func (r *Retention) TTL(kind string) (ttl time.Duration, explicit bool) {
	if days, ok := r.ByKind[kind]; ok {
		return days.Std(), true
	}
	return r.DefaultTTLDays.Std(), false
}

func defaultRetention() Retention {
	return Retention{
		SweepInterval: Duration(time.Minute), GraceDays: 7,
		MaxNodes:  MaxNodes{Strategy: "oldest_lowest_importance"},
		EdgeDecay: EdgeDecay{PruneBelow: 0.05},
	}
}

func (r *Retention) check(k *checker) {
	k.positive("retention.sweep_interval", r.SweepInterval)
	checkDays(k, "retention.default_ttl_days", r.DefaultTTLDays)
	checkDays(k, "retention.grace_days", r.GraceDays)
	given := r.ByKind
	r.ByKind = nil
	for _, name := range slices.Sorted(maps.Keys(given)) {
		kind, key := fold(name), "retention.by_kind."+name
		if _, twice := r.ByKind[kind]; twice {
			k.failf(key, "kinds have no letter case, so %q is set twice: keep one", kind)
		}
		// A line added at the end of the section lands in this table unnoticed.
		if slices.Contains([]string{"default_ttl_days", "grace_days", "max_nodes"}, kind) {
			k.failf(key, "is read as a kind here: move the line up, under [retention]")
		}
		checkDays(k, key, given[name])
		if r.ByKind == nil {
			r.ByKind = make(map[string]Days, len(given))
		}
		r.ByKind[kind] = given[name]
	}
	k.atLeast("retention.max_nodes.limit", float64(r.MaxNodes.Limit), 0)
	k.word("retention.max_nodes.strategy", &r.MaxNodes.Strategy, stock.Policies(abi.SlotEviction)...)
	if below := r.EdgeDecay.PruneBelow; below < 0 || below >= 1 {
		k.failf("retention.edge_decay.prune_below", "must be at least 0 and less than 1, not %v", below)
	}
}

// checkDays also keeps a huge number from overflowing into a short time.
func checkDays(k *checker, key string, days Days) {
	if days < 0 || days > 250*365 {
		k.failf(key, "must be from 0 to %d days, not %v", 250*365, float64(days))
	}
}
