package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strconv"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/grpc"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
)

// BenchmarkScale takes a graph, and one ten times its size, through every job
// that touches all of it. Every second node has an edge. The heap is that of
// host and client together.
func BenchmarkScale(b *testing.B) {
	small := length(100_000, 3_000)
	for _, ids := range []struct {
		name string
		nth  func(int) uuid.UUID
	}{{"rising", risingID}, {"random", randomID}} {
		b.Run(ids.name+"/small", func(b *testing.B) { everyJob(b, small, ids.nth) })
		b.Run(ids.name+"/large", func(b *testing.B) { everyJob(b, 10*small, ids.nth) })
	}
}

// randomID is as in a file from elsewhere, and the worst case for a B-tree.
func randomID(i int) uuid.UUID { return uuid.NewSHA1(uuid.Nil, []byte(strconv.Itoa(i))) }

// risingID is a UUIDv7, as the host makes them, for each millisecond.
func risingID(i int) uuid.UUID {
	id := randomID(i)
	binary.BigEndian.PutUint64(id[:], uint64(1_700_000_000_000+i)<<16|0x7000)
	return id
}

func everyJob(b *testing.B, nodes int, id func(int) uuid.UUID) {
	h := hosttest.Start(b, hosttest.Options{Fixed: true, Config: fmt.Sprintf(`
access = { mode = "namespace", namespaces = [{ name = "ns3", agents = ["ann"] }, { name = "ns4", agents = ["ann"] }] }
retention = { sweep_interval = "24h", max_nodes = { limit = %d } }
`, nodes*9/10)})
	graph, ctx := pb.NewGraphServiceClient(h.Operator()), b.Context()
	job(b, "import", func(b *testing.B) { importGraph(b, graph, nodes, id) })
	pages(b, "page", graph, nil)
	pages(b, "filtered-page", pb.NewGraphServiceClient(h.Agent("ann")), &pb.NodeFilter{Kind: "fact"})
	job(b, "sweep", func(b *testing.B) {
		swept, err := pb.NewHostServiceClient(h.Operator()).Sweep(ctx, &pb.SweepRequest{})
		if must(b, err); swept.GetEvicted() != uint64(nodes/10) {
			b.Fatalf("the sweep did %v", swept)
		}
	})
	job(b, "export", func(b *testing.B) {
		stream, err := graph.Export(ctx, &pb.ExportRequest{})
		items := 0
		if drain(b, stream, err, func(r *pb.ExportResponse) { items += len(r.GetItems()) }); items != nodes*3/2 {
			b.Fatalf("exported %d items", items)
		}
	})
	job(b, "backup", func(b *testing.B) {
		stream, err := pb.NewBackupServiceClient(h.Operator()).Backup(ctx, &pb.BackupRequest{})
		drain(b, stream, err, func(*pb.BackupResponse) {})
	})
	job(b, "verify", func(b *testing.B) {
		report, err := pb.NewAuditServiceClient(h.Operator()).VerifyAuditLog(ctx, &pb.VerifyAuditLogRequest{})
		if must(b, err); !report.GetOk() {
			b.Fatalf("the log does not verify: %v", report)
		}
	})
}

// job runs once, so it needs -benchtime 1x.
func job(b *testing.B, name string, run func(*testing.B)) {
	b.Run(name, func(b *testing.B) {
		if b.N > 1 {
			b.Fatal("run this with -benchtime 1x")
		}
		defer testkit.ReportPeakHeap(b)()
		run(b)
	})
}

func importGraph(b *testing.B, graph pb.GraphServiceClient, nodes int, id func(int) uuid.UUID) {
	stream, err := graph.Import(b.Context())
	must(b, err)
	var items []*pb.Item
	for i := range nodes {
		n := note(i)
		n.Id, n.Namespace, n.Importance = id(i).String(), fmt.Sprint("ns", i%20), new(float64(i*37%101)/100)
		items = append(items, &pb.Item{Item: &pb.Item_Node{Node: n}})
		if i%2 == 1 {
			items = append(items, &pb.Item{Item: &pb.Item_Edge{Edge: &pb.Edge{From: n.GetId(), To: id(i / 2).String(), Relation: "cites"}}})
		}
		if len(items) >= 1000 || i == nodes-1 {
			must(b, stream.Send(&pb.ImportRequest{Items: items}))
			_, err := stream.Recv()
			must(b, err)
			items = nil
		}
	}
	must(b, stream.CloseSend())
	drain(b, stream, nil, func(*pb.ImportResponse) {})
}

// pages reports the mean time of the first four pages of 100 nodes.
func pages(b *testing.B, name string, graph pb.GraphServiceClient, filter *pb.NodeFilter) {
	b.Run(name, func(b *testing.B) {
		calls, req, start := length(2000, 200), &pb.ListNodesRequest{Filter: filter}, time.Now()
		for i := range calls {
			page, err := graph.ListNodes(b.Context(), req)
			if must(b, err); len(page.GetNodes()) != 100 {
				b.Fatalf("a page has %d nodes", len(page.GetNodes()))
			}
			if req.PageToken = page.GetNextPageToken(); i%4 == 3 {
				req.PageToken = ""
			}
		}
		b.ReportMetric(float64(time.Since(start))/float64(calls), "ns/op")
	})
}

func drain[T any](b *testing.B, stream grpc.ServerStreamingClient[T], err error, each func(*T)) {
	for err == nil {
		var message *T
		if message, err = stream.Recv(); err == nil {
			each(message)
		}
	}
	if !errors.Is(err, io.EOF) {
		b.Fatal(err)
	}
}
