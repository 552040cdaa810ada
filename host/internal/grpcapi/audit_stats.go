package grpcapi

import (
	"context"
	"errors"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
)

func (s *auditService) GetAuditStats(ctx context.Context, req *cortexv1.GetAuditStatsRequest) (*cortexv1.AuditStats, error) {
	filter, err := auditFilter(req.GetFilter())
	if err != nil {
		return nil, err
	}
	stats, err := s.audit.Stats(ctx, audit.StatsQuery{Filter: filter, By: req.GetBy(), Bucket: req.GetBucket().AsDuration(), Limit: int(req.GetLimit())})
	if err != nil {
		return nil, err
	}
	all := auditGroup(&stats.Tally)
	res := &cortexv1.AuditStats{
		Total: all.Total, Allowed: all.Allowed, Denied: all.Denied, AllowedShare: all.AllowedShare, DeniedShare: all.DeniedShare,
		Failed: all.Failed, LastSeen: all.LastSeen, TopPolicies: all.TopPolicies,
		Latency: auditLatency(&stats.Latency), GroupsOmitted: uint64(stats.Omitted),
	}
	for _, group := range stats.Groups {
		res.Groups = append(res.Groups, auditGroup(group))
	}
	for _, b := range stats.Buckets {
		res.Buckets = append(res.Buckets, &cortexv1.AuditBucket{Start: timeOrNil(b.Start), Allowed: b.Allowed, Denied: b.Denied, Latency: auditLatency(&b.Latency)})
	}
	return res, nil
}

func auditGroup(t *audit.Tally) *cortexv1.AuditGroup {
	g := &cortexv1.AuditGroup{Key: t.Key, Total: t.Total, Allowed: t.Allowed, Denied: t.Denied, Failed: t.Failed, LastSeen: timeOrNil(t.LastSeen)}
	g.AllowedShare, g.DeniedShare = t.Shares()
	for _, p := range t.TopPolicies() {
		g.TopPolicies = append(g.TopPolicies, &cortexv1.AuditPolicyCount{Policy: p.Policy, Matched: p.Matched, Denied: p.Denied})
	}
	return g
}

func auditLatency(l *audit.Latency) *cortexv1.AuditLatency {
	return &cortexv1.AuditLatency{
		Count: l.Count, MaxNs: l.Max.Nanoseconds(),
		P50Ns: l.Quantile(0.50).Nanoseconds(), P95Ns: l.Quantile(0.95).Nanoseconds(), P99Ns: l.Quantile(0.99).Nanoseconds(),
	}
}

func (s *auditService) ListAuditAlerts(ctx context.Context, req *cortexv1.ListAuditAlertsRequest) (*cortexv1.ListAuditAlertsResponse, error) {
	since, sinceErr := auditTime("since", req.GetSince())
	until, untilErr := auditTime("until", req.GetUntil())
	if err := errors.Join(sinceErr, untilErr); err != nil {
		return nil, err
	}
	alerts, err := s.audit.Alerts(ctx, since, until)
	if err != nil {
		return nil, err
	}
	res := new(cortexv1.ListAuditAlertsResponse)
	for _, a := range alerts {
		m := &cortexv1.AuditAlert{Kind: a.Kind, Subject: a.Subject, Message: a.Message, Value: a.Value, Threshold: a.Threshold, Time: timeOrNil(a.Example.Time)}
		if a.Example.ID != uuid.Nil {
			m.RecordId = a.Example.ID.String()
		}
		res.Alerts = append(res.Alerts, m)
	}
	return res, nil
}
