package console

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const shownAlerts = 8

// span is a stretch of time that the overview offers.
type span struct {
	Name    string
	bucket  time.Duration
	buckets int
	layout  string
}

var spans = []span{
	{"1h", time.Minute, 60, "15:04"},
	{"24h", 30 * time.Minute, 48, "15:04"},
	{"7d", 4 * time.Hour, 42, "Mon 15h"},
	{"30d", 24 * time.Hour, 30, "Jan 2"},
}

type overviewPage struct {
	Span               span
	Spans              []span
	Status             *cortexv1.GetStatusResponse
	Stats              *cortexv1.AuditStats
	Decisions, Latency *chart
	// Alerts is nil if they could not be loaded.
	Alerts     *cortexv1.ListAuditAlertsResponse
	MoreAlerts int
}

func (c *console) overview(ctx context.Context, r *http.Request) (any, error) {
	chosen := slices.IndexFunc(spans, func(s span) bool { return s.Name == r.FormValue("span") })
	p := &overviewPage{Span: spans[max(0, chosen)], Spans: spans}
	until := c.now().Truncate(p.Span.bucket).Add(p.Span.bucket)
	since := until.Add(-time.Duration(p.Span.buckets) * p.Span.bucket)

	var errs [3]error
	p.Status, errs[0] = c.host.GetStatus(ctx, &cortexv1.GetStatusRequest{})
	p.Stats, errs[1] = c.audit.GetAuditStats(ctx, &cortexv1.GetAuditStatsRequest{
		Filter: &cortexv1.AuditFilter{Since: timestamppb.New(since), Until: timestamppb.New(until), Streams: []string{"decisions"}},
		Bucket: durationpb.New(p.Span.bucket),
	})
	p.Decisions, p.Latency = decisionChart(p.Stats.GetBuckets(), p.Span.layout), latencyChart(p.Stats.GetBuckets(), p.Span.layout)
	p.Alerts, errs[2] = c.audit.ListAuditAlerts(ctx, &cortexv1.ListAuditAlertsRequest{Since: timestamppb.New(since)})
	if p.MoreAlerts = max(0, len(p.Alerts.GetAlerts())-shownAlerts); p.MoreAlerts > 0 {
		p.Alerts.Alerts = p.Alerts.GetAlerts()[:shownAlerts]
	}
	return p, errors.Join(errs[:]...)
}
