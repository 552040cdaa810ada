package cli

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

func auditStatsCommand(a *app) *cobra.Command {
	var bucket time.Duration
	req, limit := new(cortexv1.GetAuditStatsRequest), 100
	cmd := &cobra.Command{
		Use:     "stats",
		Short:   "Count records, allows and denials",
		Long:    "Count the records that meet every filter. Shares are of allowed and denied together.",
		Example: "cortex audit stats --since 7d --by principal\ncortex audit stats --since today --bucket 1h",
	}
	req.Filter = auditFilterFlags(cmd)
	choiceFlag(cmd, cmd.Flags(), &req.By, "by", "also count by", "", "principal", "principal-type", "channel", "policy", "sender", "operation")
	durationFlag(cmd, &bucket, "bucket", "also count in stretches of this length, from --since")
	cmd.Flags().Var((*limitValue)(&limit), "limit", "the most groups to show; 0 means all")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		svc, err := stub(a, cortexv1.NewAuditServiceClient)
		if err != nil {
			return err
		}
		req.Bucket, req.Limit = durationpb.New(bucket), int32(min(cmp.Or(limit, 1<<30), 1<<30))
		stats, err := svc.GetAuditStats(cmd.Context(), req)
		if err != nil {
			return err
		}
		if err := a.printTotals(stats); err != nil || a.wantsJSON() {
			return err
		}
		return cmp.Or(a.printGroups(req.GetBy(), stats), a.printBuckets(stats.GetBuckets()))
	}
	return cmd
}

func (a *app) printTotals(s *cortexv1.AuditStats) error {
	latency := ""
	if l := s.GetLatency(); l.GetCount() > 0 {
		latency = fmt.Sprintf("p50 %s, p95 %s, p99 %s", time.Duration(l.GetP50Ns()), time.Duration(l.GetP95Ns()), time.Duration(l.GetP99Ns()))
	}
	return a.printFields(s, "Records", decimal(s.GetTotal()),
		"Allowed", withShare(s.GetAllowed(), s.GetAllowedShare()), "Denied", withShare(s.GetDenied(), s.GetDeniedShare()),
		"Failed", decimal(s.GetFailed()), "Last seen", when(s.GetLastSeen()), "Top policies", policyCounts(s.GetTopPolicies()), "Latency", latency)
}

func (a *app) printGroups(by string, s *cortexv1.AuditStats) error {
	if by == "" {
		return nil
	}
	a.printf("")
	header := []string{strings.ToUpper(by), "RECORDS", "ALLOWED", "DENIED", "LAST SEEN", "TOP POLICIES"}
	err := printList(a, each(s.GetGroups()), header, func(g *cortexv1.AuditGroup) []string {
		return []string{
			render.Clip(g.GetKey(), 40), decimal(g.GetTotal()), withShare(g.GetAllowed(), g.GetAllowedShare()),
			withShare(g.GetDenied(), g.GetDeniedShare()), when(g.GetLastSeen()), policyCounts(g.GetTopPolicies()),
		}
	})
	if n := s.GetGroupsOmitted(); n > 0 {
		a.notef("Left out: %s. Raise --limit, or narrow the filters.", counted(n, "smaller group"))
	}
	return err
}

func (a *app) printBuckets(buckets []*cortexv1.AuditBucket) error {
	if len(buckets) == 0 {
		return nil
	}
	a.printf("")
	return printList(a, each(buckets), []string{"FROM", "ALLOWED", "DENIED", "P95"}, func(b *cortexv1.AuditBucket) []string {
		return []string{when(b.GetStart()), decimal(b.GetAllowed()), decimal(b.GetDenied()), time.Duration(b.GetLatency().GetP95Ns()).String()}
	})
}

func withShare(n uint64, share float64) string { return fmt.Sprintf("%d (%.1f%%)", n, 100*share) }

func policyCounts(top []*cortexv1.AuditPolicyCount) string {
	names := make([]string, len(top))
	for i, p := range top {
		names[i] = fmt.Sprintf("%s (%d)", p.GetPolicy(), max(p.GetMatched(), p.GetDenied()))
	}
	return commas(names)
}

func auditAlertsCommand(a *app) *cobra.Command {
	req := new(cortexv1.ListAuditAlertsRequest)
	cmd := &cobra.Command{
		Use:   "alerts",
		Short: "Report what stands out",
		Long: `Report bursts of denials, a high denial rate, a spike of unknown senders, new
grants, policies that never matched, and first uses of an action on a collection.
[audit.alerts] holds the thresholds, and the default window of 24 hours.`,
		Example: "cortex audit alerts\ncortex audit alerts --since 7d --format json",
		RunE: func(cmd *cobra.Command, _ []string) error {
			svc, err := stub(a, cortexv1.NewAuditServiceClient)
			if err != nil {
				return err
			}
			res, err := svc.ListAuditAlerts(cmd.Context(), req)
			if err != nil {
				return err
			}
			return printList(a, each(res.GetAlerts()), []string{"KIND", "SUBJECT", "WHAT", "TIME", "RECORD"}, func(m *cortexv1.AuditAlert) []string {
				return []string{m.GetKind(), render.Clip(m.GetSubject(), 40), render.Clip(m.GetMessage(), 80), when(m.GetTime()), shortID(m.GetRecordId())}
			})
		},
	}
	timeFlag(cmd, &req.Since, "since", "from this time on")
	timeFlag(cmd, &req.Until, "until", "before this time")
	return cmd
}
