package client_test

import (
	"fmt"
	"iter"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/sdk/client"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func count[T any](items iter.Seq2[T, error]) (n int) {
	for item, err := range items {
		must(item, err)
		n++
	}
	return n
}

func TestAgainstAHost(t *testing.T) {
	h := hosttest.Start(t, hosttest.Options{})
	c := must(client.Dial(h.GRPCAddr(), client.WithAgent("kai")))
	defer c.Close()
	ctx := t.Context()

	t.Run("nodes and edges", func(t *testing.T) {
		a := must(c.CreateNode(ctx, &cortexv1.Node{Kind: "fact", Title: "Builds run at night"}))
		b := must(c.CreateNode(ctx, &cortexv1.Node{Kind: "fact", Title: "Other", Collection: "pattern_lifecycle"}))
		if got := must(c.GetNode(ctx, a.GetId())); got.GetOwner() != "kai" {
			t.Errorf("the owner is %q", got.GetOwner())
		}
		a.Body = "At two."
		must(c.UpdateNode(ctx, a, "body"))
		if _, err := c.UpdateNode(ctx, a, "body"); status.Code(err) != codes.Aborted {
			t.Errorf("an update of a stale copy gave %v", err)
		}
		edge := must(c.CreateEdge(ctx, &cortexv1.Edge{From: a.GetId(), To: b.GetId(), Relation: "cites"}))
		incoming := c.Edges(ctx, &cortexv1.ListEdgesRequest{NodeId: b.GetId(), Direction: "in"}, 0)
		if found, edges := count(c.Search(ctx, "builds two", nil, 0)), count(incoming); found != 1 || edges != 1 {
			t.Errorf("found %d nodes and %d edges", found, edges)
		}
		if err := c.DeleteEdge(ctx, edge.GetId()); err != nil || count(incoming) != 0 {
			t.Errorf("the edge is still there: %v", err)
		}
		if err := c.DeleteNode(ctx, a.GetId()); err != nil || must(c.Stats(ctx)).GetNodes() != 1 {
			t.Errorf("the node is still there: %v", err)
		}
	})

	t.Run("checks", func(t *testing.T) {
		check := &cortexv1.CheckRequest{Action: &cortexv1.Action{Name: "write"}, Resource: &cortexv1.Resource{Type: "audit_log"}}
		if answers := must(c.BatchCheck(ctx, check, check)); len(answers) != 2 || answers[1].GetCode() != "no_role" {
			t.Errorf("got %v", answers)
		}
	})

	t.Run("answers over gRPC's default size", func(t *testing.T) {
		importer := must(c.Import(ctx))
		for range 6 {
			node := &cortexv1.Node{Kind: "large", Title: "t", Body: strings.Repeat("x", 1<<20)}
			must(0, importer.Add(&cortexv1.Item{Item: &cortexv1.Item_Node{Node: node}}))
		}
		must(0, importer.Close())
		if listed, exported := count(c.Nodes(ctx, &cortexv1.NodeFilter{Kind: "large"}, 0)), count(c.Export(ctx)); listed != 6 || exported < 6 {
			t.Errorf("listed %d and exported %d", listed, exported)
		}
	})

	t.Run("a failed import tells the index of the bad item", func(t *testing.T) {
		importer := must(c.Import(ctx))
		for i := range 20_000 {
			node := &cortexv1.Node{Kind: "small", Title: fmt.Sprint(i)}
			if i == 1003 {
				node.Title = ""
			}
			if importer.Add(&cortexv1.Item{Item: &cortexv1.Item_Node{Node: node}}) != nil {
				break
			}
		}
		if err := importer.Close(); status.Code(err) != codes.InvalidArgument || importer.Stored().GetItems() != 1003 {
			t.Errorf("stored %v, then %v", importer.Stored(), err)
		}
		if n := count(c.Nodes(ctx, &cortexv1.NodeFilter{Kind: "small"}, 0)); n != 1003 {
			t.Errorf("%d nodes are stored", n)
		}
	})
}
