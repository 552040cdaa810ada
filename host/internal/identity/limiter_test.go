package identity

import (
	"strconv"
	"testing"
	"time"

	"github.com/cortex-host/cortex/host/config"
)

var start = time.Date(2030, 1, 7, 12, 0, 0, 0, time.UTC)

// admitted counts how many of 100 simultaneous requests pass.
func admitted(l *limiter, agent string, roles []string, now time.Time) (n int) {
	for range 100 {
		if l.take(agent, roles, now) == 0 {
			n++
		}
	}
	return n
}

func TestWhichLimitHolds(t *testing.T) {
	limits := config.RateLimits{
		Default: config.RateLimit{PerSecond: 10},
		Roles:   map[string]config.RateLimit{"slow": {PerSecond: 0.5}, "fast": {PerSecond: 20, Burst: 30}, "free": {}},
		Agents:  map[string]config.RateLimit{"kai": {PerSecond: 1, Burst: 3}, "loader": {}},
	}
	for _, c := range []struct {
		name, agent string
		roles       []string
		want        int
	}{
		{"the default", "ann", nil, 10},
		{"the default without an id", "", nil, 10},
		{"a role without a limit has no say", "ann", []string{"other", "slow"}, 1},
		{"the most generous role", "ann", []string{"fast", "slow"}, 30},
		{"an exempt role", "ann", []string{"slow", "free"}, 100},
		{"the agent's own, over its roles", "kai", []string{"fast", "free"}, 3},
		{"an exempt agent", "loader", []string{"slow"}, 100},
	} {
		if got := admitted(newLimiter(limits, 10), c.agent, c.roles, start); got != c.want {
			t.Errorf("%s: %d requests passed, want %d", c.name, got, c.want)
		}
	}
}

func TestWaitingAsToldIsEnough(t *testing.T) {
	l := newLimiter(config.RateLimits{Default: config.RateLimit{PerSecond: 4, Burst: 1}}, 10)
	admitted(l, "kai", nil, start) // refused requests must cost nothing
	wait := l.take("kai", nil, start)
	if wait != 250*time.Millisecond {
		t.Fatalf("told to wait %v", wait)
	}
	if l.take("kai", nil, start.Add(wait/2)) == 0 || l.take("kai", nil, start.Add(wait)) != 0 {
		t.Error("want a refusal halfway through the wait, and none at its end")
	}
}

func TestANewRoleChangesTheLimit(t *testing.T) {
	l := newLimiter(config.RateLimits{Default: config.RateLimit{PerSecond: 50}, Roles: map[string]config.RateLimit{"slow": {PerSecond: 2}}}, 10)
	l.take("kai", nil, start)
	if got := admitted(l, "kai", []string{"slow"}, start); got != 2 {
		t.Errorf("%d requests passed, want 2", got)
	}
}

func TestInventedNamesCostBoundedMemory(t *testing.T) {
	const capacity = 16
	l := newLimiter(config.RateLimits{Default: config.RateLimit{PerSecond: 1, Burst: 2}}, capacity)
	admitted(l, "kai", nil, start)
	passed := 0
	for i := range 5000 {
		if l.take(strconv.Itoa(i), nil, start) == 0 {
			passed++
		}
	}
	if len(l.buckets) != capacity || passed != capacity-1+2 {
		t.Errorf("%d buckets, and %d names passed", len(l.buckets), passed)
	}
	if l.take("kai", nil, start) == 0 {
		t.Error("the flood gave a throttled agent a new allowance")
	}

	later := start.Add(time.Minute)
	if admitted(l, "ann", nil, later)+admitted(l, "bo", nil, later) != 4 || len(l.buckets) != 2 {
		t.Errorf("after the flood each agent should have its own bucket again; there are %d", len(l.buckets))
	}
}
