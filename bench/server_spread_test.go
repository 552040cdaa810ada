package main

import (
	"fmt"
	"testing"
	"time"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
)

// BenchmarkBackendSpread reports the longest time from the start of a change at
// one host until another answers by it. The policy's module is compiled already.
func BenchmarkBackendSpread(b *testing.B) {
	shared, ctx := setUp{databaseURL: pgtest.Start(b).URL(b)}, b.Context()
	here, there := shared.start(b).Operator(), pb.NewCheckServiceClient(shared.start(b).Operator())
	spread := func(name string, change func(i int) (subject, collection string)) {
		var worst time.Duration
		for i := range length(50, 5) {
			start := time.Now()
			subject, collection := change(i)
			testkit.Eventually(b, "the other host allows", func() bool {
				resp, err := there.Check(ctx, &pb.CheckRequest{
					Subject: &pb.Subject{Id: subject}, Action: &pb.Action{Name: "read"}, Resource: &pb.Resource{Type: collection},
				})
				must(b, err)
				return resp.GetAllow()
			})
			worst = max(worst, time.Since(start))
		}
		b.ReportMetric(float64(worst), name+"-ns")
	}
	spread("role", func(i int) (string, string) {
		subject := fmt.Sprint("newcomer", i)
		_, err := pb.NewRoleServiceClient(here).AssignRole(ctx, &pb.AssignRoleRequest{Subject: subject, Role: "agent"})
		must(b, err)
		return subject, "l3_central_graph"
	})
	spread("policy", func(i int) (string, string) {
		collection := fmt.Sprint("shelf", i)
		stream, err := pb.NewPluginServiceClient(here).LoadPlugin(ctx)
		must(b, err)
		must(b, stream.Send(&pb.LoadPluginRequest{Candidate: &pb.PluginCandidate{
			Slot: "rbac", Stock: "roles", ConfigName: "roles.json", Config: fmt.Appendf(nil, `{"roles": {"agent": {"grants": {%q: ["read"]}}}}`, collection),
		}}))
		_, err = stream.CloseAndRecv()
		must(b, err)
		return "newcomer0", collection
	})
}
