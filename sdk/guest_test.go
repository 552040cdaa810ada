package sdk

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
)

// echo fills all three slots with answers that point into their requests.
type echo struct{}

func (echo) Decide(r *Request) Decision { return Deny(r.Action.Name, r.Subject.ID) }

func (echo) Resolve(r *NamespaceRequest) NamespaceAnswer {
	return NamespaceAnswer{Readable: r.Roles, Default: r.Agent}
}

func (echo) Score(r *EvictionRequest, scores []Score) {
	for i := range r.Nodes {
		if r.Nodes[i].Kind == "pinned" {
			scores[i].Keep = true
		}
	}
}

func registerEcho(t *testing.T) {
	t.Cleanup(func() { module = guest{} })
	RBAC("echo", func(struct{}) (Authorizer, error) { return echo{}, nil })
	Namespace("echo", func(struct{}) (Resolver, error) { return echo{}, nil })
	Eviction("echo", func(struct{}) (Scorer, error) { return echo{}, nil })
}

// send does as the host does.
func send(export func(int) []byte, in []byte) []byte { return export(copy(module.buffer(len(in)), in)) }

func configure(slot abi.Slot, policy string) string {
	return string(send(module.configure, (&abi.Configuration{Slot: slot, Policy: policy, Config: []byte("{}")}).Append(nil)))
}

func TestARefusalIsNeverEmpty(t *testing.T) {
	registerEcho(t)
	RBAC("mute", func(struct{}) (Authorizer, error) { return nil, errors.New("") })
	for policy, refused := range map[string]bool{"echo": false, "mute": true, "absent": true} {
		if got := configure(abi.SlotRBAC, policy); (got != "") != refused {
			t.Errorf("%s: got %q", policy, got)
		}
	}
}

func TestANameIsTakenOncePerSlot(t *testing.T) {
	registerEcho(t)
	var got abi.Description
	if err := new(abi.Decoder).Description(module.describe(), &got); err != nil || len(got.Policies) != 3 {
		t.Fatalf("got %v, %v", got, err)
	}
	defer func() {
		if recover() == nil {
			t.Error("a second rbac policy named echo was accepted")
		}
	}()
	RBAC("echo", func(struct{}) (Authorizer, error) { return echo{}, nil })
}

func TestScoresStartAsZero(t *testing.T) {
	registerEcho(t)
	configure(abi.SlotEviction, "echo")
	for _, kinds := range [][]string{{"pinned", "pinned"}, {"fact"}, {"fact", "fact", "pinned"}} {
		var request EvictionRequest
		var want []Score
		for _, kind := range kinds {
			request.Nodes, want = append(request.Nodes, NodeHeader{Kind: kind}), append(want, Score{Keep: kind == "pinned"})
		}
		var got abi.EvictionAnswer
		if err := new(abi.Decoder).EvictionAnswer(send(module.call, request.Append(nil)), len(kinds), &got); err != nil || !slices.Equal(got.Scores, want) {
			t.Errorf("%v: got %v, %v", kinds, got, err)
		}
	}
}

// A guest that does not allocate never runs its collector.
func TestCallsAllocateNothing(t *testing.T) {
	registerEcho(t)
	now := time.Now().In(time.FixedZone("", 3600))
	request := Request{Subject: Subject{ID: "kai", Roles: []string{"agent"}}, Context: abi.Attrs{{Key: "tags", Value: abi.Strings("a")}}, Time: now}
	for slot, in := range map[abi.Slot][]byte{
		abi.SlotRBAC:      slices.Repeat(request.Append(nil), 500),
		abi.SlotNamespace: (&NamespaceRequest{Agent: "kai", Roles: []string{"agent"}, Time: now}).Append(nil),
		abi.SlotEviction:  (&EvictionRequest{Nodes: []NodeHeader{{Tags: []string{"a"}}}, Time: now}).Append(nil),
	} {
		if refusal := configure(slot, "echo"); refusal != "" {
			t.Fatal(refusal)
		}
		if n := testing.AllocsPerRun(5, func() { send(module.call, in) }); n != 0 {
			t.Errorf("%s: %v allocations", slot, n)
		}
	}
}
