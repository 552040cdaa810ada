package config

import (
	"maps"
	"slices"
)

// RateLimits is [auth.rate_limits].
type RateLimits struct {
	// Default holds for an agent that neither map covers.
	Default RateLimit            `toml:"default"`
	Roles   map[string]RateLimit `toml:"roles"`
	Agents  map[string]RateLimit `toml:"agents"`
}

// RateLimit is a token bucket. The zero value is no limit.
type RateLimit struct {
	PerSecond float64 `toml:"per_second"`
	// Burst is the bucket's size; 0 means one second's worth.
	Burst int `toml:"burst"`
}

func (r *RateLimits) check(k *checker) {
	r.Default.check(k, "auth.rate_limits.default")
	for _, name := range slices.Sorted(maps.Keys(r.Roles)) {
		r.Roles[name].check(k, "auth.rate_limits.roles."+name)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Agents)) {
		r.Agents[name].check(k, "auth.rate_limits.agents."+name)
	}
}

func (r RateLimit) check(k *checker, key string) {
	k.atLeast(key+".per_second", r.PerSecond, 0)
	k.atLeast(key+".burst", float64(r.Burst), 0)
	if r.Burst > 0 && r.PerSecond == 0 {
		k.failf(key+".burst", "limits nothing without per_second")
	}
}
