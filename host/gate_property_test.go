package host_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

// TestNothingUnreadableEverShows drives random callers and calls at random
// configs. Every byte of every answer and error is searched for what the model
// says the caller may not read, and lists and counts must equal the model's.
func TestNothingUnreadableEverShows(t *testing.T) {
	for seed := range uint64(9) {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			m := newGateModel(seed)
			w := &gateWalk{gateModel: m, t: t, rig: startGraph(t, m.config(), "roles.yaml", m.rolesFile(), "policy.yaml", m.policy())}
			for range 16 {
				w.rig.op.load(w.newNode())
			}
			w.look()
			for range 24 {
				_, _ = w.rig.op.tryLink(w.newEdge()) // a self-edge is refused, which is as good
			}
			for range 80 {
				w.look()
				w.step()
			}
			if w.hidden == 0 || w.allowed == 0 {
				t.Errorf("the walk met %d hidden nodes and %d successes, so it shows nothing", w.hidden, w.allowed)
			}
		})
	}
}

// gateWalk is one random run. The operator's export tells it what is stored.
type gateWalk struct {
	*gateModel
	t   *testing.T
	rig *graphRig

	nodes  []*pb.Node
	edges  []*pb.Edge
	serial int
	// known has, by agent, the text that it has sent or been allowed to read.
	// Only its own audit records may repeat that later.
	known           map[string]string
	hidden, allowed int
}

func (w *gateWalk) look() {
	w.nodes, w.edges = nil, nil
	for _, item := range w.rig.op.export() {
		if n := item.GetNode(); n != nil {
			w.nodes = append(w.nodes, n)
		} else {
			w.edges = append(w.edges, item.GetEdge())
		}
	}
	slices.SortFunc(w.nodes, func(a, b *pb.Node) int { return strings.Compare(a.GetId(), b.GetId()) })
	slices.SortFunc(w.edges, func(a, b *pb.Edge) int { return strings.Compare(a.GetRelation(), b.GetRelation()) })
}

// marker returns text that occurs nowhere else.
func (w *gateWalk) marker(field string) string {
	w.serial++
	return fmt.Sprintf("%s%04dz", field, w.serial)
}

func (w *gateWalk) newNode() *pb.Node {
	return &pb.Node{
		Id: uuid.NewSHA1(uuid.Nil, []byte(w.marker("id"))).String(), Kind: w.marker("kind"), Title: w.marker("title"), Body: "needle " + w.marker("body"),
		Namespace: gatePick(w.random, append([]string{""}, gateSpaces...)), Collection: gatePick(w.random, gateCollections),
		Owner: gatePick(w.random, gateAgents[1:]),
	}
}

func (w *gateWalk) newEdge() *pb.Edge {
	return &pb.Edge{From: w.someID(), To: w.someID(), Relation: w.marker("relation")}
}

func (w *gateWalk) someID() string { return gatePick(w.random, w.nodes).GetId() }

func (w *gateWalk) node(id string) *pb.Node {
	return w.nodes[slices.IndexFunc(w.nodes, func(n *pb.Node) bool { return n.GetId() == id })]
}

// visible returns the ids of the live nodes on which the model allows an action,
// and the relations of the edges between them.
func (w *gateWalk) visible(agent, action string) (ids, relations []string) {
	for _, n := range w.nodes {
		if n.GetDeletedAt() == nil && w.may(agent, action, n) {
			ids = append(ids, n.GetId())
		}
	}
	for _, e := range w.edges {
		if slices.Contains(ids, e.GetFrom()) && slices.Contains(ids, e.GetTo()) {
			relations = append(relations, e.GetRelation())
		}
	}
	return ids, relations
}

func (w *gateWalk) step() {
	agent := gatePick(w.random, gateAgents)
	tap := &gateTap{ClientConnInterface: w.rig.Agent(agent)}
	name := gatePick(w.random, gateCallNames)
	before := w.nodes
	action, err := gateCalls[name](w, agent, graphUser{pb.NewGraphServiceClient(tap), w.t}, tap)
	switch status.Code(err) {
	case codes.OK:
		w.allowed++
	case codes.Internal, codes.Unknown, codes.Unavailable:
		w.t.Fatalf("%s by %q: %v", name, agent, err)
	default:
	}
	if w.known == nil {
		w.known = map[string]string{}
	}
	w.known[agent] += tap.sent.String()
	excused := tap.sent.String()
	if name == "audit" {
		excused = w.known[agent]
	}

	// A call may change a node: what shows must be readable before or after it.
	w.look()
	for _, n := range slices.Concat(before, w.nodes) {
		if w.may(agent, action, n) {
			excused += n.String()
			w.known[agent] += n.String()
		}
	}
	for _, n := range slices.Concat(before, w.nodes) {
		for _, secret := range []string{n.GetId(), n.GetKind(), n.GetTitle(), strings.TrimPrefix(n.GetBody(), "needle ")} {
			if !strings.Contains(excused, secret) {
				w.hidden++
				if strings.Contains(tap.got.String(), secret) {
					w.t.Fatalf("%s showed %q %s of %v:\n%s\nunder\n%s%s", name, agent, secret, n, &tap.got, w.config(), w.policy())
				}
			}
		}
	}
}

func (w *gateWalk) same(what string, got, want []string) {
	w.t.Helper()
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		w.t.Fatalf("%s: got %v, the model says %v, under\n%s%s", what, got, want, w.config(), w.policy())
	}
}

// expect compares a call's outcome with the model's.
func (w *gateWalk) expect(what string, err error, allowed bool) {
	w.t.Helper()
	if (err == nil) != allowed {
		w.t.Fatalf("%s: got %v, the model allows: %v, under\n%s%s", what, err, allowed, w.config(), w.policy())
	}
}

func gateIDs(nodes []*pb.Node) (ids []string) {
	for _, n := range nodes {
		ids = append(ids, n.GetId())
	}
	return ids
}

// gateTap keeps the text of all that passes a connection, errors included.
type gateTap struct {
	grpc.ClientConnInterface
	sent, got strings.Builder
}

func (c *gateTap) Invoke(ctx context.Context, method string, req, resp any, opts ...grpc.CallOption) error {
	c.sent.WriteString(prototext.Format(req.(proto.Message)))
	return c.heard(resp, c.ClientConnInterface.Invoke(ctx, method, req, resp, opts...))
}

func (c *gateTap) heard(resp any, err error) error {
	c.got.WriteString(prototext.Format(resp.(proto.Message)))
	if err != nil && !errors.Is(err, io.EOF) {
		c.got.WriteString(prototext.Format(status.Convert(err).Proto()))
	}
	return err
}

func (c *gateTap) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	stream, err := c.ClientConnInterface.NewStream(ctx, desc, method, opts...)
	return gateTappedStream{stream, c}, err
}

type gateTappedStream struct {
	grpc.ClientStream
	tap *gateTap
}

func (s gateTappedStream) SendMsg(m any) error {
	s.tap.sent.WriteString(prototext.Format(m.(proto.Message)))
	return s.ClientStream.SendMsg(m)
}

func (s gateTappedStream) RecvMsg(m any) error { return s.tap.heard(m, s.ClientStream.RecvMsg(m)) }

func gatePick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
