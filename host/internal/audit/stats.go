package audit

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
)

const (
	topPolicies   = 5
	defaultGroups = 100
	// maxListed bounds the groups and buckets of an answer, and maxKeys the
	// distinct names that are counted on the way to one.
	maxListed = 10_000
	maxKeys   = 200_000
	// maxKeySize cuts a name, so that an answer fits in a message.
	maxKeySize = 200
)

// groupings has, for each way to group, the keys of a record. An empty key is
// in no group.
var groupings = map[string]func(*Record) []string{
	"principal":      func(r *Record) []string { return []string{r.Principal()} },
	"principal-type": func(r *Record) []string { return []string{r.principalType()} },
	"channel":        func(r *Record) []string { return []string{r.context("channel")} },
	"sender":         func(r *Record) []string { return []string{r.context("sender")} },
	"operation":      func(r *Record) []string { return []string{r.Operation} },
	"policy":         decidingPolicies,
}

// decidingPolicies returns those that matched or denied, each once.
func decidingPolicies(r *Record) []string {
	if r.Decision == nil {
		return nil
	}
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.Decision.Matched, r.Decision.Denied))))
}

// StatsQuery says what to count. The GetAuditStatsRequest message says how.
type StatsQuery struct {
	Filter
	By     string
	Bucket time.Duration
	Limit  int
}

// Statistics describes the records that a StatsQuery selects.
type Statistics struct {
	Tally
	Latency Latency
	// Groups has the largest first, and Omitted counts the rest.
	Groups  []*Tally
	Omitted int
	Buckets []Bucket
}

// Tally counts some records.
type Tally struct {
	Key                            string
	Total, Allowed, Denied, Failed uint64
	LastSeen                       time.Time
	policies                       map[string]*PolicyCount
}

// PolicyCount says how often a policy matched, and how often it denied.
type PolicyCount struct {
	Policy          string
	Matched, Denied uint64
}

// Bucket counts the decisions of a stretch of time.
type Bucket struct {
	Start           time.Time
	Allowed, Denied uint64
	Latency         Latency
}

// Stats counts the records that the caller sees.
func (s *Service) Stats(ctx context.Context, q StatsQuery) (*Statistics, error) {
	q.By = strings.ReplaceAll(strings.ToLower(q.By), "_", "-")
	stats, err := newStatistics(&q, s.log.now())
	if err != nil {
		return nil, err
	}
	v, at, err := s.begin(ctx, opRead, "stats", &q.Filter)
	if err != nil {
		return nil, err
	}
	groups := map[string]*Tally{}
	_, err = v.scan(ctx, q.Filter, OldestFirst, at, func(r *Record) error {
		stats.add(&q, r)
		return group(groups, q.By, r)
	})
	stats.Groups = slices.SortedFunc(maps.Values(groups), func(a, b *Tally) int {
		return cmp.Or(cmp.Compare(b.Total, a.Total), cmp.Compare(a.Key, b.Key))
	})
	stats.Groups = stats.Groups[:min(len(groups), cmp.Or(q.Limit, defaultGroups), maxListed)]
	stats.Omitted = len(groups) - len(stats.Groups)
	return stats, err
}

func newStatistics(q *StatsQuery, now time.Time) (*Statistics, error) {
	stats := new(Statistics)
	if !q.Until.IsZero() {
		now = q.Until.Add(-1)
	}
	switch {
	case q.By != "" && groupings[q.By] == nil:
		return nil, fault.Invalid("by", "%q is not one of %s", q.By, strings.Join(slices.Sorted(maps.Keys(groupings)), ", "))
	case q.Limit < 0:
		return nil, fault.Invalid("limit", "must not be negative")
	case q.Bucket < 0:
		return nil, fault.Invalid("bucket", "must not be negative")
	case q.Bucket == 0:
		return stats, nil
	case q.Since.IsZero():
		return nil, fault.Invalid("bucket", "needs since, where the first bucket starts")
	case now.Sub(q.Since)/q.Bucket >= maxListed:
		return nil, fault.Invalid("bucket", "%s would give more than %d buckets: make it longer", q.Bucket, maxListed)
	}
	for start := q.Since; !start.After(now) && len(stats.Buckets) < maxListed; start = start.Add(q.Bucket) {
		stats.Buckets = append(stats.Buckets, Bucket{Start: start})
	}
	return stats, nil
}

func (s *Statistics) add(q *StatsQuery, r *Record) {
	s.Tally.add(r)
	s.Latency.add(r.Decision)
	if len(s.Buckets) == 0 {
		return
	}
	// A record can lie ahead of the clock, and then counts as the newest.
	b := &s.Buckets[min(int(r.Time.Sub(q.Since)/q.Bucket), len(s.Buckets)-1)]
	b.Allowed += count(r.Allowed())
	b.Denied += count(r.Denied())
	b.Latency.add(r.Decision)
}

func group(groups map[string]*Tally, by string, r *Record) error {
	if by == "" {
		return nil
	}
	for _, key := range groupings[by](r) {
		if key = clip(key); key == "" {
			continue
		}
		if groups[key] == nil {
			if len(groups) == maxKeys {
				return fault.Invalid("by", "there are more than %d values of %s: narrow the filter", maxKeys, by)
			}
			groups[key] = &Tally{Key: key}
		}
		groups[key].add(r)
	}
	return nil
}

func (t *Tally) add(r *Record) {
	t.Total++
	t.Allowed += count(r.Allowed())
	t.Denied += count(r.Denied())
	t.Failed += count(r.Outcome.Failed)
	if r.Time.After(t.LastSeen) {
		t.LastSeen = r.Time
	}
	if d := r.Decision; d != nil {
		for _, name := range d.Matched {
			t.policy(name).Matched++
		}
		for _, name := range d.Denied {
			t.policy(name).Denied++
		}
	}
}

func (t *Tally) policy(name string) *PolicyCount {
	if t.policies == nil {
		t.policies = map[string]*PolicyCount{}
	}
	p := t.policies[name]
	if p == nil {
		if p = (&PolicyCount{Policy: clip(name)}); len(t.policies) < maxKeys {
			t.policies[name] = p
		}
	}
	return p
}

// TopPolicies returns the policies that matched most often.
func (t *Tally) TopPolicies() []*PolicyCount {
	top := slices.SortedFunc(maps.Values(t.policies), func(a, b *PolicyCount) int {
		return cmp.Or(cmp.Compare(b.Matched, a.Matched), cmp.Compare(b.Denied, a.Denied), cmp.Compare(a.Policy, b.Policy))
	})
	return top[:min(len(top), topPolicies)]
}

// Shares returns the parts of all decisions that were allowed and denied.
func (t *Tally) Shares() (allowed, denied float64) {
	decided := float64(max(t.Allowed+t.Denied, 1))
	return float64(t.Allowed) / decided, float64(t.Denied) / decided
}

func count(yes bool) uint64 {
	if yes {
		return 1
	}
	return 0
}

func clip(name string) string {
	if len(name) <= maxKeySize {
		return name
	}
	return strings.ToValidUTF8(name[:maxKeySize], "") + "…"
}
