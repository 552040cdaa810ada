package host_test

import (
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/fieldmaskpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
)

const graphNamespaces = `
[access]
mode = "namespace"
[[access.namespaces]]
name = "red"
agents = ["ann"]
inherit = ["lore"]
[[access.namespaces]]
name = "blue"
agents = ["bob"]
[[access.namespaces]]
name = "lore"
agents = ["bob"]
`

const graphMatrix = `
[access]
mode = "rbac"
roles_file = "roles.yaml"
`

const graphRoles = `
agents:
  ann: {role: agent}
  bob: {role: agent}
  kb: {role: knowledge_base_agent}
  learner: {role: learning_engine}
  admin: {role: human_admin}
`

type graphRig struct {
	*hosttest.Host
	t     *testing.T
	clock *hosttest.Clock
	op    graphUser
}

// graphUser is a client whose own methods fail the test on an error.
type graphUser struct {
	pb.GraphServiceClient
	t *testing.T
}

func startGraph(t *testing.T, config string, files ...string) *graphRig {
	t.Helper()
	r := &graphRig{t: t, clock: &hosttest.Clock{}}
	all := map[string]string{"roles.yaml": graphRoles}
	for pair := range slices.Chunk(files, 2) {
		all[pair[0]] = pair[1]
	}
	r.Host = hosttest.Start(t, hosttest.Options{Config: config, Files: all, Now: r.clock.Now})
	r.op = graphUser{pb.NewGraphServiceClient(r.Operator()), t}
	return r
}

func (r *graphRig) as(agent string) graphUser {
	return graphUser{pb.NewGraphServiceClient(r.Agent(agent)), r.t}
}

func (r *graphRig) sweep(dryRun bool) *pb.SweepResponse {
	r.t.Helper()
	resp, err := pb.NewHostServiceClient(r.Operator()).Sweep(r.t.Context(), &pb.SweepRequest{DryRun: dryRun})
	graphOK(r.t, err)
	return resp
}

func (r *graphRig) ago(d time.Duration) *timestamppb.Timestamp {
	return timestamppb.New(r.clock.Now().Add(-d))
}

type graphRecord struct {
	ID, Operation, Target string
	Actor                 struct{ ID, Kind string }
	Outcome               struct{ Status, Code string }
	Details               map[string]any
	Decision              map[string]any
}

// records returns the matching audit records, oldest first.
func (r *graphRig) records(filter *pb.AuditFilter) []graphRecord {
	r.t.Helper()
	stream, err := pb.NewAuditServiceClient(r.Operator()).ExportAuditRecords(r.t.Context(), &pb.ExportAuditRecordsRequest{Filter: filter})
	graphOK(r.t, err)
	var records []graphRecord
	for {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return records
		}
		graphOK(r.t, err)
		for _, text := range resp.GetRecords() {
			var record graphRecord
			graphOK(r.t, json.Unmarshal([]byte(text), &record))
			records = append(records, record)
		}
	}
}

func (u graphUser) tryCreate(n *pb.Node) (*pb.Node, error) {
	if n.GetKind() == "" {
		n.Kind = "fact"
	}
	return u.CreateNode(u.t.Context(), &pb.CreateNodeRequest{Node: n})
}

func (u graphUser) create(n *pb.Node) *pb.Node {
	u.t.Helper()
	created, err := u.tryCreate(n)
	graphOK(u.t, err)
	return created
}

func (u graphUser) tryGet(id string) (*pb.Node, error) {
	return u.GetNode(u.t.Context(), &pb.GetNodeRequest{Id: id})
}

func (u graphUser) get(id string) *pb.Node {
	u.t.Helper()
	n, err := u.tryGet(id)
	graphOK(u.t, err)
	return n
}

func (u graphUser) update(n *pb.Node, paths ...string) (*pb.Node, error) {
	return u.UpdateNode(u.t.Context(), &pb.UpdateNodeRequest{Node: n, UpdateMask: &fieldmaskpb.FieldMask{Paths: paths}})
}

func (u graphUser) delete(id string) error {
	_, err := u.DeleteNode(u.t.Context(), &pb.DeleteNodeRequest{Id: id})
	return err
}

func (u graphUser) tryLink(e *pb.Edge) (*pb.Edge, error) {
	if e.GetRelation() == "" {
		e.Relation = "about"
	}
	return u.CreateEdge(u.t.Context(), &pb.CreateEdgeRequest{Edge: e})
}

func (u graphUser) link(from, to *pb.Node) *pb.Edge {
	u.t.Helper()
	e, err := u.tryLink(&pb.Edge{From: from.GetId(), To: to.GetId()})
	graphOK(u.t, err)
	return e
}

func (u graphUser) edges(n *pb.Node) []*pb.Edge {
	u.t.Helper()
	var edges []*pb.Edge
	for req := (&pb.ListEdgesRequest{NodeId: n.GetId(), PageSize: 2}); ; {
		resp, err := u.ListEdges(u.t.Context(), req)
		graphOK(u.t, err)
		edges = append(edges, resp.GetEdges()...)
		if req.PageToken = resp.GetNextPageToken(); req.GetPageToken() == "" {
			return edges
		}
	}
}

func (u graphUser) list(filter *pb.NodeFilter, pageSize uint32) []*pb.Node {
	u.t.Helper()
	var nodes []*pb.Node
	for req := (&pb.ListNodesRequest{Filter: filter, PageSize: pageSize}); ; {
		resp, err := u.ListNodes(u.t.Context(), req)
		graphOK(u.t, err)
		nodes = append(nodes, resp.GetNodes()...)
		if req.PageToken = resp.GetNextPageToken(); req.GetPageToken() == "" {
			return nodes
		}
	}
}

// sees asserts the titles that a list shows, in any order.
func (u graphUser) sees(filter *pb.NodeFilter, want string) {
	u.t.Helper()
	if got := graphTitles(u.list(filter, 2)); got != want {
		u.t.Errorf("the list of {%v} is %q, want %q", filter, got, want)
	}
}

func (u graphUser) stats() *pb.GetStatsResponse {
	u.t.Helper()
	stats, err := u.GetStats(u.t.Context(), &pb.GetStatsRequest{})
	graphOK(u.t, err)
	return stats
}

func (u graphUser) tryImport(items ...*pb.Item) (last *pb.ImportResponse, err error) {
	stream, err := u.Import(u.t.Context())
	if err != nil {
		return nil, err
	}
	// A failed send means that the stream has ended, and Recv says why.
	_ = stream.Send(&pb.ImportRequest{Items: items})
	_ = stream.CloseSend()
	for {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return last, nil
		}
		if err != nil {
			return last, err
		}
		last = resp
	}
}

func (u graphUser) load(nodes ...*pb.Node) {
	u.t.Helper()
	var items []*pb.Item
	for _, n := range nodes {
		items = append(items, graphItem(n))
	}
	_, err := u.tryImport(items...)
	graphOK(u.t, err)
}

func (u graphUser) export() (items []*pb.Item) {
	u.t.Helper()
	stream, err := u.Export(u.t.Context(), &pb.ExportRequest{})
	graphOK(u.t, err)
	for {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return items
		}
		graphOK(u.t, err)
		items = append(items, resp.GetItems()...)
	}
}

func graphItem(n *pb.Node) *pb.Item {
	if n.GetKind() == "" {
		n.Kind = "fact"
	}
	return &pb.Item{Item: &pb.Item_Node{Node: n}}
}

func graphEdgeItem(e *pb.Edge) *pb.Item { return &pb.Item{Item: &pb.Item_Edge{Edge: e}} }

func graphTitles(nodes []*pb.Node) string {
	var titles []string
	for _, n := range nodes {
		titles = append(titles, n.GetTitle())
	}
	slices.Sort(titles)
	return strings.Join(titles, " ")
}

func graphOK(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func graphFails(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if status.Code(err) != code || !strings.Contains(status.Convert(err).Message(), text) {
		t.Errorf("got %v, want %s with %q", err, code, text)
	}
}
