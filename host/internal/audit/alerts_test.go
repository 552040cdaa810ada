package audit

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
)

func TestAlertsFireOnlyPastTheirThresholds(t *testing.T) {
	c := new(clock)
	l := openLog(t, Options{Now: c.now})
	s, ctx := asOperator(t, l)
	decide := func(n int, every time.Duration, allow bool, edit func(int, *Record)) {
		for i := range n {
			rec := decision(kai, allow)
			rec.Decision.Evaluated, rec.Decision.Matched = []string{"busy", "rare"}, []string{"busy"}
			edit(i, rec)
			c.advance(every)
			must(t, l.Decided(ctx, rec))
		}
	}
	from := func(sender, kind string) func(int, *Record) {
		return func(i int, r *Record) {
			if kind == "unknown" && sender == "" {
				r.Decision.Request.Context = abi.Attrs{{Key: "sender", Value: abi.Number(float64(c.since.Load()))}}
			} else {
				r.Decision.Request.Context = abi.Attrs{{Key: "sender", Value: abi.String(sender)}}
			}
			r.Decision.Request.Subject.Type = kind
		}
	}
	want := func(alerts ...string) {
		t.Helper()
		found, err := s.Alerts(ctx, time.Time{}, time.Time{})
		must(t, err)
		var got []string
		for _, a := range found {
			got = append(got, fmt.Sprintf("%s %s %.3g", a.Kind, a.Subject, a.Value))
		}
		if !slices.Equal(got, alerts) {
			t.Fatalf("got %q, want %q", got, alerts)
		}
		c.advance(25 * time.Hour)
	}
	usual := from("ada", "known")

	decide(1, 0, true, usual)
	want("policy_never_matched rare 0", "first_use kai 0")
	decide(1, 0, true, func(_ int, r *Record) { r.Decision.Matched = []string{"rare"} })
	want()

	decide(99, 0, true, usual)
	decide(1, 0, false, usual)
	decide(20, 0, false, func(_ int, r *Record) { r.With("dry_run", true) })
	want()
	decide(98, 0, true, usual)
	decide(1, 0, false, usual)
	want("denial_rate  0.0101")

	// Eleven within any one hour count, whether or not the hour starts on the hour.
	decide(10, time.Second, false, from("ten", "known"))
	decide(30, 6*time.Minute, false, from("slow", "known"))
	decide(11, 5*time.Minute, false, from("eleven", "known"))
	want("sender_denials eleven 11", "denial_rate  1")

	decide(50, time.Second, true, from("one stranger", "unknown"))
	decide(9, time.Second, true, from("", "unknown"))
	want()
	decide(11, time.Second, true, from("", "unknown"))
	want("unknown_senders  11")

	must(t, l.Write(ctx, New(caller.From(ctx), "grant.created", "g1", Success())))
	must(t, l.Write(ctx, New(kai, "grant.used", "g1", Success())))
	decide(2, 0, true, func(_ int, r *Record) { r.Decision.Request.Action.Name = "delete" })
	want("new_grant g1 0", "first_use kai 0")

	// What is pruned is not reported from memory.
	_, err := s.Prune(ctx, nil, c.now(), false)
	must(t, err)
	c.advance(-25 * time.Hour)
	want()
}

func TestStatsCountInBuckets(t *testing.T) {
	c := new(clock)
	l := openLog(t, Options{Now: c.now})
	s, ctx := asOperator(t, l)
	for i := range 100 {
		rec := decision(kai, i%10 != 0)
		rec.Decision.Took = time.Duration(i+1) * time.Microsecond
		must(t, l.Decided(ctx, rec))
		c.advance(time.Minute)
	}
	list := decision(kai, true)
	list.Decision.Summary, list.Decision.Took = &Summary{}, time.Hour
	must(t, l.Decided(ctx, list))

	stats, err := s.Stats(ctx, StatsQuery{Filter: Filter{Since: epoch.Add(-time.Hour)}, Bucket: time.Hour})
	must(t, err)
	var got [][2]uint64
	for _, b := range stats.Buckets {
		got = append(got, [2]uint64{b.Allowed, b.Denied})
	}
	if !slices.Equal(got, [][2]uint64{{0, 0}, {54, 6}, {37, 4}}) {
		t.Errorf("buckets: %v", got)
	}
	for _, percent := range []int{50, 95, 99} {
		exact := time.Duration(percent) * time.Microsecond
		if got := stats.Latency.Quantile(float64(percent) / 100); got < exact || got > exact+exact/8 {
			t.Errorf("p%d is %v", percent, got)
		}
	}
	for _, bad := range []StatsQuery{{By: "colour"}, {Bucket: time.Hour}, {Filter: Filter{Since: epoch}, Bucket: 1}, {Limit: -1}} {
		if _, err := s.Stats(ctx, bad); err == nil {
			t.Errorf("%+v was taken", bad)
		}
	}
}
