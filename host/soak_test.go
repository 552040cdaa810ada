//go:build soak

package host_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

// TestSoakTheWholeHost mixes calls, policy loads, sweeps and key rotations for
// CORTEX_SOAK (by default 3m). Memory and goroutines must end where they stood
// after the first third, and the log must verify and hold every check.
func TestSoakTheWholeHost(t *testing.T) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("CORTEX_SOAK"), "3m"))
	graphOK(t, err)
	h := hosttest.Start(t, hosttest.Options{
		Config: graphMatrix + "[security]\nencryption = true\n[retention]\nsweep_interval = \"1s\"\ngrace_days = 0\nmax_nodes = { limit = 5000, strategy = \"lru\" }\n",
		Files:  map[string]string{"roles.yaml": graphRoles}, Env: map[string]string{"CORTEX_ENCRYPTION_KEY": storage.GenerateKey()},
	})
	var calls, checks, loads, rotations atomic.Uint64
	// phase runs the load for a while, and then measures a host at rest.
	phase := func(length time.Duration) (heap uint64, goroutines int) {
		ctx, stop := context.WithTimeout(t.Context(), length)
		defer stop()
		var group sync.WaitGroup
		repeat := func(pause time.Duration, step func() error) {
			group.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(pause) {
					if err := step(); err != nil {
						t.Error(err)
						stop()
					}
				}
			})
		}
		for worker := range uint64(8) {
			user, random := graphUser{pb.NewGraphServiceClient(h.Agent("admin")), t}, rand.New(rand.NewPCG(worker, 8))
			repeat(0, func() error {
				calls.Add(1)
				_, err := pb.NewCheckServiceClient(h.Agent("ann")).Check(t.Context(),
					&pb.CheckRequest{Action: &pb.Action{Name: "read"}, Resource: &pb.Resource{Type: "l3_central_graph"}})
				checks.Add(1)
				return cmp.Or(err, soakStep(t.Context(), user, random))
			})
		}
		repeat(250*time.Millisecond, func() error {
			stream, err := pb.NewPluginServiceClient(h.Operator()).LoadPlugin(t.Context())
			if err != nil {
				return err
			}
			config := fmt.Sprintf(`{"roles": {"extra%d": {"l3_central_graph": "read_all"}}}`, loads.Add(1))
			_ = stream.Send(&pb.LoadPluginRequest{Candidate: &pb.PluginCandidate{Slot: "rbac", Stock: "matrix", Config: []byte(config), ConfigName: "m.json"}})
			_, err = stream.CloseAndRecv()
			return err
		})
		keys := pb.NewSecurityServiceClient(h.Operator())
		resealing := func() bool {
			key, err := keys.GetKeyStatus(t.Context(), &pb.GetKeyStatusRequest{})
			return err != nil || key.GetResealing()
		}
		repeat(5*time.Second, func() error {
			if resealing() {
				return nil
			}
			rotations.Add(1)
			_, err := keys.RotateKey(t.Context(), &pb.RotateKeyRequest{})
			return err
		})
		group.Wait()
		testkit.Eventually(t, "re-sealing has ended", func() bool { return !resealing() })
		var memory runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&memory)
		return memory.HeapAlloc, runtime.NumGoroutine()
	}
	warmHeap, warmGoroutines := phase(length / 3)
	heap, goroutines := phase(length * 2 / 3)
	t.Logf("%d rounds, %d loads, %d rotations; heap %d then %d MiB; goroutines %d then %d",
		calls.Load(), loads.Load(), rotations.Load(), warmHeap>>20, heap>>20, warmGoroutines, goroutines)
	// The store's overlay is anywhere between empty and full.
	if heap > warmHeap+24<<20 || goroutines > warmGoroutines+8 {
		t.Error("memory or goroutines have grown")
	}

	log := pb.NewAuditServiceClient(h.Operator())
	report, err := log.VerifyAuditLog(t.Context(), &pb.VerifyAuditLogRequest{})
	if err != nil || !report.GetOk() {
		t.Errorf("verify: %v, %v", report, err)
	}
	stats, err := log.GetAuditStats(t.Context(), &pb.GetAuditStatsRequest{Filter: &pb.AuditFilter{Actor: "ann"}})
	if err != nil || stats.GetAllowed() != checks.Load() {
		t.Errorf("%d checks left %d records (%v)", checks.Load(), stats.GetAllowed(), err)
	}
}

func soakStep(ctx context.Context, u graphUser, random *rand.Rand) error {
	tag := fmt.Sprint("topic", random.IntN(50))
	n, err := u.tryCreate(&pb.Node{Title: "note", Body: fmt.Sprint(random.Perm(40)), Tags: []string{tag}})
	if err != nil {
		return err
	}
	page, err := u.ListNodes(ctx, &pb.ListNodesRequest{Filter: &pb.NodeFilter{Tags: []string{tag}}, PageSize: 10})
	if err != nil || len(page.GetNodes()) < 2 {
		return err
	}
	other := gatePick(random, page.GetNodes()).GetId()
	switch random.IntN(4) {
	case 0:
		_, err = u.tryGet(other)
	case 1:
		_, err = u.update(&pb.Node{Id: other, Title: "edited"}, "title")
	case 2:
		_, err = u.tryLink(&pb.Edge{From: n.GetId(), To: other})
	default:
		err = u.delete(other)
	}
	// Another worker or the sweep may have taken the other node.
	if code := status.Code(err); code == codes.NotFound || code == codes.InvalidArgument {
		return nil
	}
	return err
}
