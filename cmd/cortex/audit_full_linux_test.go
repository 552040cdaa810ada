package main

import (
	"net/http"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/sdk/client"
)

// A limit on the size of the host's files is a full disk that needs no privilege.
func TestAFullDiskRefusesRequestsAndLosesNoDecision(t *testing.T) {
	t.Parallel()
	dir, ctx := t.TempDir(), t.Context()
	h := startHost(t, serveCommand(t, dir))
	limit := func(size uint64) {
		t.Helper()
		if err := unix.Prlimit(h.cmd.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil); err != nil {
			t.Fatal(err)
		}
	}
	c, err := client.Dial(h.GRPCAddr, client.WithAgent("kai"))
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	var answered []string
	check := func() error {
		res, err := pb.NewCheckServiceClient(c.Conn()).Check(ctx, &pb.CheckRequest{
			Subject: &pb.Subject{Id: "kai"}, Action: &pb.Action{Name: "read"}, Resource: &pb.Resource{Type: "reports"},
		})
		if err == nil {
			answered = append(answered, res.GetRecordId())
		}
		return err
	}
	healthy := func() (grpc, web bool) {
		health, err := grpc_health_v1.NewHealthClient(c.Conn()).Check(ctx, &grpc_health_v1.HealthCheckRequest{})
		if err != nil {
			t.Fatal(err)
		}
		res, err := http.Get("http://" + h.HTTPAddr + "/readyz")
		if err != nil {
			t.Fatal(err)
		}
		defer res.Body.Close()
		return health.GetStatus() == grpc_health_v1.HealthCheckResponse_SERVING, res.StatusCode == http.StatusOK
	}

	limit(16 << 10)
	testkit.Eventually(t, "a request is refused", func() bool { err = check(); return err != nil })
	if status.Code(err) != codes.Unavailable || !strings.Contains(err.Error(), "audit log cannot be written") || len(answered) == 0 {
		t.Fatalf("after %d answers: %v", len(answered), err)
	}
	if _, err := c.CreateNode(ctx, &pb.Node{Kind: "fact", Title: "refused"}); status.Code(err) != codes.Unavailable {
		t.Errorf("a change gave %v", err)
	}
	testkit.Eventually(t, "health is red", func() bool { grpc, web := healthy(); return !grpc && !web })
	output(t, command(t, dir, "audit", "--channel", "read-while-full"))

	limit(unix.RLIM_INFINITY)
	testkit.Eventually(t, "the host recovers", func() bool { grpc, web := healthy(); return grpc && web && check() == nil })
	log := output(t, command(t, dir, "audit", "export"))
	for _, text := range append(answered, "read-while-full") {
		if n := strings.Count(log, text); n != 1 {
			t.Errorf("%s is in the log %d times", text, n)
		}
	}
	if strings.Count(log, `"access.decided"`) != len(answered) || strings.Contains(log, "node.created") {
		t.Errorf("the log has what was refused:\n%s", log)
	}
	output(t, command(t, dir, "audit", "verify"))
}
