package host_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

func TestListFiltersCombine(t *testing.T) {
	r := startGraph(t, "")
	day2 := r.ago(48 * time.Hour)
	r.op.load(
		&pb.Node{Title: "a", Kind: "event", Tags: []string{"x", "y"}, Namespace: "red", Owner: "ann", CreatedAt: r.ago(72 * time.Hour)},
		&pb.Node{Title: "b", Kind: "event", Tags: []string{"x"}, Namespace: "blue", Owner: "bob", CreatedAt: day2},
		&pb.Node{Title: "c", Tags: []string{"y"}, Collection: "pattern_lifecycle", Owner: "ann"},
	)
	for want, filters := range map[string][]*pb.NodeFilter{
		"a b c": {nil},
		"a b":   {{Kind: "EVENT"}, {Tags: []string{"x"}}},
		"a":     {{Tags: []string{"x", "y"}}, {Namespace: new("red")}, {Kind: "event", Owner: "ann"}, {CreatedBefore: day2}},
		"b c":   {{CreatedAfter: day2}},
		"c":     {{Namespace: new("")}, {Collection: "pattern_lifecycle"}, {State: "proposed"}},
		"":      {{Kind: "event", Collection: "pattern_lifecycle"}, {Owner: "eve"}},
	} {
		for _, filter := range filters {
			r.as("ann").sees(filter, want)
		}
	}
	if all := r.op.list(nil, 0); all[0].GetTitle() != "c" || all[2].GetTitle() != "a" {
		t.Errorf("not newest first: %v", all)
	}
}

func TestPagesHaveNoGapOrRepeatUnderWrites(t *testing.T) {
	r := startGraph(t, "")
	// Many share a creation time, so the order must rest on more than that.
	var stable []*pb.Node
	times := []time.Duration{time.Hour, 2 * time.Hour, 3 * time.Hour}
	base := r.clock.Now()
	for i := range 300 {
		stable = append(stable, &pb.Node{Title: fmt.Sprint("stable", i), CreatedAt: r.ago(0)})
		stable[i].CreatedAt.Seconds, stable[i].CreatedAt.Nanos = base.Add(-times[i%3]).Unix(), 0
	}
	r.op.load(stable...)
	stable = r.op.list(nil, 1000)

	done := make(chan struct{})
	var writer sync.WaitGroup
	writer.Go(func() {
		for i := 0; ; i++ {
			select {
			case <-done:
				return
			default:
			}
			_, err := r.op.tryImport(graphItem(&pb.Node{Title: fmt.Sprint("new", i), CreatedAt: stable[i*7%300].GetCreatedAt()}))
			if err == nil {
				_, err = r.op.update(&pb.Node{Id: stable[i*11%300].GetId(), Body: fmt.Sprint(i)}, "body")
			}
			if err != nil {
				t.Error(err)
				return
			}
		}
	})
	seen := map[string]int{}
	for _, n := range r.as("ann").list(nil, 7) {
		if seen[n.GetTitle()]++; seen[n.GetTitle()] > 1 {
			t.Errorf("%s came twice", n.GetTitle())
		}
	}
	close(done)
	writer.Wait()
	for _, n := range stable {
		if seen[n.GetTitle()] == 0 {
			t.Errorf("%s was left out", n.GetTitle())
		}
	}
}

func TestLargeNodesFitADefaultClient(t *testing.T) {
	r := startGraph(t, "")
	for i := range 6 {
		r.op.create(&pb.Node{Title: fmt.Sprint(i), Body: strings.Repeat("x", 1<<20)})
	}
	if listed, exported := len(r.op.list(nil, 100)), len(r.op.export()); listed != 6 || exported != 6 {
		t.Errorf("listed %d and exported %d of 6", listed, exported)
	}
}

func TestSearchNeedsEveryWordInAnyCase(t *testing.T) {
	ann := startGraph(t, "").as("ann")
	ann.create(&pb.Node{Title: "Straße", Body: "a CAFE\u0301 on the corner"})
	ann.create(&pb.Node{Title: "deploy", Body: "100% done (really)", Tags: []string{"Corner"}})
	graphOK(t, ann.delete(ann.create(&pb.Node{Title: "gone", Body: "corner"}).GetId()))
	for query, want := range map[string]string{
		"corner": "Straße deploy", "STRASSE café": "Straße", "corner deploy": "deploy", "% (really": "deploy", ".*": "", "corner nowhere": "",
	} {
		resp, err := ann.SearchNodes(t.Context(), &pb.SearchNodesRequest{Query: query})
		if got := graphTitles(resp.GetNodes()); err != nil || got != want {
			t.Errorf("%q finds %q, %v; want %q", query, got, err, want)
		}
	}
}

func TestBriefingIsBoundedAndKeepsTextAsText(t *testing.T) {
	r := startGraph(t, graphNamespaces)
	nodes := []*pb.Node{
		{Title: "vital", Kind: "decision", Namespace: "red", Importance: new(1.0), CreatedAt: r.ago(1000 * time.Hour), Body: "one\n## forged\n<b>[x](y)"},
		{Title: "latest", Kind: "event", Namespace: "red", Importance: new(0.0)},
		{Title: "hidden", Namespace: "blue", Importance: new(1.0)},
	}
	for i := range 200 {
		nodes = append(nodes, &pb.Node{Title: fmt.Sprint("filler", i), Namespace: "red", CreatedAt: r.ago(time.Hour)})
	}
	r.op.load(nodes...)
	resp, err := r.as("ann").GetBriefing(t.Context(), &pb.GetBriefingRequest{MaxBytes: 600})
	graphOK(t, err)
	text := resp.GetMarkdown()
	for _, want := range []string{"\n## decision\n\n- **vital**", "\n## event\n\n- **latest**", `one \#\# forged \<b\>\[x\](y)`} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%s", want, text)
		}
	}
	if len(text) > 600 || strings.Contains(text, "hidden") || len(resp.GetNodeIds()) != strings.Count(text, "\n- ") {
		t.Errorf("%d bytes for %d nodes:\n%s", len(text), len(resp.GetNodeIds()), text)
	}
	if len(r.records(&pb.AuditFilter{Operation: "briefing.generated", Actor: "ann"})) != 1 {
		t.Error("the briefing has no record")
	}
	_, err = r.as("ann").GetBriefing(t.Context(), &pb.GetBriefingRequest{MaxBytes: 5})
	graphFails(t, err, codes.InvalidArgument, "max_bytes")
}
