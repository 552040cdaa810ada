package host_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

const auditACL = `
policies:
  - {name: partner, match: {principal: {relationship: partner}}, effect: allow, permissions: {data: restricted}}
  - {name: group, match: {conditions: [{channel: discord}]}, effect: allow}
  - {name: strangers, match: {principal: {unknown: true}}, effect: deny}
  - {name: idle, match: {principal: {relationship: boss}}, effect: allow}
`

func TestAuditQueriesOverDecisions(t *testing.T) {
	t.Parallel()
	r := startGraph(t, "[access]\nroles_file = \"roles.yaml\"\n[plugins.rbac]\nmodule = \"acl\"\nconfig = \"acl.yaml\"\n[audit.alerts]\ndenials_per_hour = 1", "acl.yaml", auditACL)
	log := auditOn(t, r.Operator())
	var ids []string
	var times []*timestamppb.Timestamp
	for i, c := range []struct{ id, kind, relationship, resource, channel, account string }{
		{"ann", "known", "partner", "main", "sms", "home"},
		{"ann", "known", "partner", "side", "discord", "work"},
		{"eve", "unknown", "", "main", "discord", "work"},
		{"eve", "unknown", "", "main", "sms", "home"},
		{"kb", "known", "friend", "main", "sms", "work"},
	} {
		r.clock.Advance(time.Minute)
		times = append(times, r.ago(0))
		ctx := metadata.AppendToOutgoingContext(t.Context(), "x-request-id", fmt.Sprint("req-", i), "x-correlation-id", fmt.Sprint("job-", i/2), "x-cortex-reason-bin", "a test")
		res, err := pb.NewCheckServiceClient(r.Operator()).Check(ctx, &pb.CheckRequest{
			Subject: &pb.Subject{Id: c.id, Type: c.kind, Attributes: auditStruct(t, map[string]any{"relationship": c.relationship})},
			Action:  &pb.Action{Name: "message"}, Resource: &pb.Resource{Type: "agent", Id: c.resource},
			Context: auditStruct(t, map[string]any{"channel": c.channel, "account": c.account, "sender": "+" + c.id}),
		})
		graphOK(t, err)
		ids = append(ids, res.GetRecordId())
	}

	t.Run("filters combine", func(t *testing.T) {
		for _, c := range []struct {
			filter *pb.AuditFilter
			want   string
		}{
			{&pb.AuditFilter{}, "01234"},
			{&pb.AuditFilter{Since: times[1], Until: times[3]}, "12"},
			{&pb.AuditFilter{Actor: "eve"}, "23"},
			{&pb.AuditFilter{Actor: "operator"}, "01234"},
			{&pb.AuditFilter{Actor: "an"}, ""},
			{&pb.AuditFilter{Role: "knowledge_base_agent"}, "4"},
			{&pb.AuditFilter{PrincipalType: "Unknown"}, "23"},
			{&pb.AuditFilter{Relationship: "partner"}, "01"},
			{&pb.AuditFilter{Resource: "agent"}, "01234"},
			{&pb.AuditFilter{Resource: "agent/side"}, "1"},
			{&pb.AuditFilter{Target: "agent/main", Allowed: true}, "0"},
			{&pb.AuditFilter{Operation: "access.decided", Denied: true}, "234"},
			{&pb.AuditFilter{Operation: "access"}, "01234"},
			{&pb.AuditFilter{Operation: "acc"}, ""},
			{&pb.AuditFilter{Streams: []string{"Changes", "grants"}}, ""},
			{&pb.AuditFilter{Channel: "discord"}, "12"},
			{&pb.AuditFilter{Channel: "sms", Account: "work"}, "4"},
			{&pb.AuditFilter{Policy: "idle"}, "01234"},
			{&pb.AuditFilter{Policy: "other"}, ""},
			{&pb.AuditFilter{Policy: "group", PolicyMatched: true}, "12"},
			{&pb.AuditFilter{Policy: "group", PolicyDenied: true}, ""},
			{&pb.AuditFilter{PolicyDenied: true}, "23"},
			{&pb.AuditFilter{PolicyMatched: true, Denied: true, Actor: "eve", Channel: "sms"}, "3"},
			{&pb.AuditFilter{CorrelationId: "job-1"}, "23"},
			{&pb.AuditFilter{RequestId: "req-4"}, "4"},
		} {
			got := ""
			for _, record := range auditOn(t, r.Operator()).list(c.filter) {
				if i := slices.Index(ids, record.GetId()); i >= 0 {
					got += fmt.Sprint(i)
				}
			}
			auditWant(t, c.filter.String(), got, c.want)
		}
	})

	t.Run("a decision explains itself", func(t *testing.T) {
		text := log.show(ids[2][24:]).GetRecord().GetJson()
		for _, part := range []string{
			`"actor":{"id":"operator","kind":"operator"`, `"principal":"eve"`, `"denied":true`, `"reason":"a test"`, `"peer_address":"127.0.0.1:`,
			`"allow":false,"enforced":true,"effect":"deny"`, `"policies_denied":["strangers"]`, `"idle"`, `"grants":[]`,
			`"subject":{"id":"eve","type":"unknown"`, `"action":{"name":"message"}`, `"resource":{"type":"agent","id":"main"}`, `"channel":"discord"`,
		} {
			if !strings.Contains(text, part) {
				t.Errorf("%s lacks %s", text, part)
			}
		}
		var allowed struct {
			Decision struct {
				Version string
				Took    int `json:"duration_ns"`
				Outputs map[string]any
			}
		}
		graphOK(t, json.Unmarshal([]byte(log.show(ids[0][:23]).GetRecord().GetJson()), &allowed))
		if d := allowed.Decision; d.Version == "" || d.Took <= 0 || d.Outputs["data_access"] != "restricted" {
			t.Errorf("%+v", d)
		}
	})

	t.Run("stats", func(t *testing.T) {
		for by, want := range map[string]string{
			"principal": "ann 2/0 eve 0/2 kb 0/1", "principal-type": "known 2/1 unknown 0/2", "channel": "sms 1/2 discord 1/1",
			"policy": "group 1/1 partner 2/0 strangers 0/2", "sender": "+ann 2/0 +eve 0/2 +kb 0/1", "operation": "access.decided 2/3",
		} {
			stats, err := log.GetAuditStats(t.Context(), &pb.GetAuditStatsRequest{By: by, Filter: &pb.AuditFilter{Operation: "access"}})
			graphOK(t, err)
			var got []string
			for _, g := range stats.GetGroups() {
				got = append(got, fmt.Sprintf("%s %d/%d", g.GetKey(), g.GetAllowed(), g.GetDenied()))
			}
			auditWant(t, by, strings.Join(got, " "), want)
			auditWant(t, "totals", fmt.Sprint(stats.GetTotal(), stats.GetAllowedShare(), stats.GetDeniedShare(), stats.GetLatency().GetCount(), len(stats.GetTopPolicies())), "5 0.4 0.6 5 3")
			auditWant(t, "last seen", stats.GetLastSeen().AsTime(), log.show(ids[4]).GetRecord().GetTime().AsTime())
		}
	})

	t.Run("alerts", func(t *testing.T) {
		res, err := log.ListAuditAlerts(t.Context(), &pb.ListAuditAlertsRequest{})
		graphOK(t, err)
		var got []string
		for _, a := range res.GetAlerts() {
			got = append(got, fmt.Sprintf("%s:%s:%d", a.GetKind(), a.GetSubject(), slices.Index(ids, a.GetRecordId())))
		}
		auditWant(t, "alerts", strings.Join(got, " "), "sender_denials:+eve:3 denial_rate::4 policy_never_matched:idle:4 first_use:kb:4 first_use:eve:2 first_use:ann:0")
	})

	t.Run("bad input names its field", func(t *testing.T) {
		for field, req := range map[string]*pb.ListAuditRecordsRequest{
			"stream":     {Filter: &pb.AuditFilter{Streams: []string{"change"}}},
			"denied":     {Filter: &pb.AuditFilter{Allowed: true, Denied: true}},
			"until":      {Filter: &pb.AuditFilter{Since: times[1], Until: times[0]}},
			"since":      {Filter: &pb.AuditFilter{Since: &timestamppb.Timestamp{Seconds: 1 << 60}}},
			"node":       {Filter: &pb.AuditFilter{Node: "my node"}},
			"page_size":  {PageSize: -1},
			"page_token": {PageToken: "e30"},
		} {
			_, err := log.ListAuditRecords(t.Context(), req)
			graphFails(t, err, codes.InvalidArgument, field+":")
		}
		_, err := log.GetAuditRecord(t.Context(), &pb.GetAuditRecordRequest{Id: ids[0][:4]})
		graphFails(t, err, codes.InvalidArgument, "give more of it")
		_, err = log.GetAuditRecord(t.Context(), &pb.GetAuditRecordRequest{Id: "ffffffffffff"})
		graphFails(t, err, codes.NotFound, "not found")
	})

	t.Run("reads, exports and failures are recorded", func(t *testing.T) {
		r.records(&pb.AuditFilter{Actor: "marker"})
		for operation, part := range map[string]string{
			"audit.exported": `"filter":{"actor":"marker"}`, "audit.read": `"query":"alerts"`, "rpc.failed": `"status":"failure","code":"not_found"`,
		} {
			if !slices.ContainsFunc(log.list(&pb.AuditFilter{Operation: operation}), func(r *pb.AuditRecord) bool { return strings.Contains(r.GetJson(), part) }) {
				t.Errorf("no %s record has %s", operation, part)
			}
		}
	})
}
