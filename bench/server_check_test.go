package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

// BenchmarkCheck sustains the matrix workload against three servers, and checks
// every answer of the two that decide.
func BenchmarkCheck(b *testing.B) {
	w := matrixWorkload()
	// Go collects garbage more often the less is live, which would favour the
	// server with the largest heap. So each gets the same room.
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(512 << 20))
	sustain := func(b *testing.B, call func(int) error) *load {
		l := new(load).drive(b, callers, length(30*time.Second, 2*time.Second), call)
		b.ReportMetric(l.rate(), "calls/s")
		return l
	}
	b.Run("empty", func(b *testing.B) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(b, err)
		// The one setting that makes Cortex's own server faster.
		server := grpc.NewServer(grpc.NumStreamWorkers(uint32(64 * runtime.GOMAXPROCS(0))))
		pb.RegisterCheckServiceServer(server, emptyHandler{})
		go func() { _ = server.Serve(listener) }() // a failure shows in the calls
		defer server.Stop()
		sustain(b, checking(b, listener.Addr().String(), w, false))
	})
	b.Run("cortex", func(b *testing.B) {
		h := setUp{}.start(b)
		answers := sustain(b, checking(b, h.GRPCAddr(), w, true)).calls
		stats, err := pb.NewAuditServiceClient(h.Operator()).GetAuditStats(b.Context(), &pb.GetAuditStatsRequest{Filter: &pb.AuditFilter{Operation: "access.decided"}})
		must(b, err)
		h.Stop()
		file, err := os.Stat(filepath.Join(h.Config.Server.DataDir, "cortex.db"))
		must(b, err)
		b.ReportMetric(float64(answers), "answers")
		b.ReportMetric(float64(stats.GetTotal()), "records")
		b.ReportMetric(float64(file.Size())/float64(stats.GetTotal()), "B/record")
	})
	b.Run("opa", func(b *testing.B) {
		call, logged := startOPAServer(b, w)
		if answers := sustain(b, call).calls; logged() != answers {
			b.Errorf("OPA logged %d of %d decisions", logged(), answers)
		}
	})
}

type emptyHandler struct {
	pb.UnimplementedCheckServiceServer
}

func (emptyHandler) Check(context.Context, *pb.CheckRequest) (*pb.CheckResponse, error) {
	return &pb.CheckResponse{}, nil
}

func checking(b *testing.B, addr string, w *workload, decides bool) func(int) error {
	c, err := client.Dial(addr, client.WithAgent("gateway"))
	must(b, err)
	b.Cleanup(func() { must(b, c.Close()) })
	requests, want := make([]*pb.CheckRequest, len(w.questions)), w.answers()
	for i, q := range w.questions {
		requests[i] = &pb.CheckRequest{
			Subject: &pb.Subject{Id: q.subject}, Action: &pb.Action{Name: q.action},
			Resource: &pb.Resource{Type: q.collection, Id: q.id, Owner: q.owner},
		}
		if q.state != "" {
			requests[i].Resource.Attributes = &structpb.Struct{Fields: map[string]*structpb.Value{"state": structpb.NewStringValue(q.state)}}
		}
	}
	stub := pb.NewCheckServiceClient(c.Conn())
	return func(i int) error {
		i %= questionCount
		resp, err := stub.Check(context.Background(), requests[i])
		if err == nil && decides && resp.GetAllow() != want[i] {
			return fmt.Errorf("%+v: got %v", w.questions[i], resp)
		}
		return err
	}
}

func (w *workload) answers() []bool {
	want := make([]bool, len(w.questions))
	for i, q := range w.questions {
		want[i] = w.allows(q)
	}
	return want
}
