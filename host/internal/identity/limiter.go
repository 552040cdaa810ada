package identity

import (
	"math"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/cortex-host/cortex/host/config"
)

// maxBuckets bounds the limiter's memory: in header mode a caller can invent
// any number of names.
const maxBuckets = 65536

// limiter gives each agent a token bucket of its own.
type limiter struct {
	on       bool
	limits   config.RateLimits
	capacity int

	mu      sync.Mutex
	buckets map[string]*rate.Limiter
	// overflow is shared by the agents that found no room, one for each limit.
	overflow  map[config.RateLimit]*rate.Limiter
	nextPurge time.Time
}

func newLimiter(limits config.RateLimits, capacity int) *limiter {
	return &limiter{
		on:       limits.Default.PerSecond > 0 || len(limits.Roles) > 0 || len(limits.Agents) > 0,
		limits:   limits,
		capacity: capacity,
		buckets:  map[string]*rate.Limiter{},
		overflow: map[config.RateLimit]*rate.Limiter{},
	}
}

// take charges one request. If the agent has none left, it charges nothing
// and returns how long to wait.
func (l *limiter) take(agent string, roles []string, now time.Time) time.Duration {
	limit := l.limitFor(agent, roles)
	if limit.PerSecond == 0 {
		return 0
	}
	if limit.Burst == 0 {
		limit.Burst = int(math.Ceil(limit.PerSecond))
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	bucket := l.bucket(agent, limit, now)
	if bucket.AllowN(now, 1) {
		return 0
	}
	return max(time.Nanosecond, time.Duration((1-bucket.TokensAt(now))/limit.PerSecond*float64(time.Second)))
}

// limitFor prefers the agent's own limit, then the most generous among those
// of its roles, since roles add up, then the default. A rate of 0 is no limit.
func (l *limiter) limitFor(agent string, roles []string) config.RateLimit {
	if limit, ok := l.limits.Agents[agent]; ok {
		return limit
	}
	var best config.RateLimit
	for _, role := range roles {
		limit, ok := l.limits.Roles[role]
		if ok && limit.PerSecond == 0 {
			return limit
		}
		if limit.PerSecond > best.PerSecond || limit.PerSecond == best.PerSecond && limit.Burst > best.Burst {
			best = limit
		}
	}
	if best.PerSecond == 0 {
		return l.limits.Default
	}
	return best
}

func (l *limiter) bucket(agent string, limit config.RateLimit, now time.Time) *rate.Limiter {
	perSecond := rate.Limit(limit.PerSecond)
	if b := l.buckets[agent]; b != nil {
		if b.Limit() != perSecond || b.Burst() != limit.Burst { // its roles changed
			b.SetLimitAt(now, perSecond)
			b.SetBurstAt(now, limit.Burst)
		}
		return b
	}
	if len(l.buckets) >= l.capacity && !now.Before(l.nextPurge) {
		l.purge(now)
	}
	if len(l.buckets) < l.capacity {
		l.buckets[agent] = rate.NewLimiter(perSecond, limit.Burst)
		return l.buckets[agent]
	}
	if l.overflow[limit] == nil {
		l.overflow[limit] = rate.NewLimiter(perSecond, limit.Burst)
	}
	return l.overflow[limit]
}

// purge drops only full buckets, which equal new ones: a flood of names
// cannot win a throttled agent a fresh allowance.
func (l *limiter) purge(now time.Time) {
	for agent, b := range l.buckets {
		if b.TokensAt(now) >= float64(b.Burst()) {
			delete(l.buckets, agent)
		}
	}
	l.nextPurge = now.Add(time.Second)
}
