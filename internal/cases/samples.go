package cases

import (
	"fmt"
	"strings"
	"time"

	"github.com/cortex-host/cortex/abi"
)

// usual returns inputs like those that a host sends all day.
func usual(slot abi.Slot) (questions []question) {
	switch slot {
	case abi.SlotRBAC:
		for _, action := range []string{"read", "write", "delete"} {
			for _, owner := range []string{"kai", "mira"} {
				questions = append(questions, &rbacQuestion{request: abi.Request{
					Subject: abi.Subject{ID: "kai", Type: "agent", Roles: []string{"agent"}},
					Action:  abi.Action{Name: action},
					Resource: abi.Resource{
						Type: "l1_working_memory", ID: "0193f3a0-7d3c-7c1e-8a55-0123456789ab", Owner: owner,
						Attrs: abi.Attrs{{Key: "kind", Value: abi.String("fact")}, {Key: "tags", Value: abi.Strings("deploy")}},
					},
					Time: defaultTime,
				}})
			}
		}
	case abi.SlotNamespace:
		for _, agent := range []string{"kai", "mira"} {
			questions = append(questions, &namespaceQuestion{request: abi.NamespaceRequest{Agent: agent, Roles: []string{"agent"}, Time: defaultTime}})
		}
	default:
		questions = append(questions, newEvictionQuestion(sampleNodes(20), defaultTime))
	}
	return questions
}

func sampleNodes(n int) []abi.NodeHeader {
	nodes := make([]abi.NodeHeader, n)
	for i := range nodes {
		created := defaultTime.Add(-time.Duration(n-i) * time.Hour)
		nodes[i] = abi.NodeHeader{
			ID: fmt.Sprintf("0193f3a0-7d3c-7c1e-8a55-%012x", i), Kind: "fact", Namespace: []string{"", "kai", "kai", "shared"}[i%4],
			Collection: "l3_central_graph", Owner: "kai", Tags: []string{"deploy"}, Importance: float64(i%11) / 10,
			CreatedAt: created, UpdatedAt: created, AccessCount: uint64(i % 3),
		}
		if nodes[i].AccessCount > 0 {
			nodes[i].LastAccessedAt = created.Add(time.Minute)
		}
	}
	return nodes
}

// unusual returns inputs that are legal and that a guest's decoder may not expect.
func unusual(slot abi.Slot) (questions []question) {
	times := []time.Time{
		{}, time.Unix(0, 0), time.Date(1969, 7, 20, 20, 17, 0, 0, time.FixedZone("", -5*3600)),
		time.Date(9999, 12, 31, 0, 0, 0, 0, time.FixedZone("", 20700)), defaultTime,
	}
	// The lengths lie on both sides of where a varint needs another byte.
	texts := []string{"", "größe \x00 \n 名", strings.Repeat("a", 127), strings.Repeat("b", 128), strings.Repeat("c", 20_000)}
	deep := abi.Number(-1.5)
	for range abi.MaxDepth / 2 {
		deep = abi.List(abi.Map(abi.Attr{Key: "k", Value: deep}))
	}
	for i, s := range texts {
		t, list := times[i], []string{s, "", "agent"}
		switch slot {
		case abi.SlotRBAC:
			attrs := abi.Attrs{{Key: s}, {Key: "tags", Value: abi.Bool(true)}, {Key: "state", Value: deep}, {Key: "kind", Value: abi.Strings(list...)}}
			questions = append(questions, &rbacQuestion{request: abi.Request{
				Subject:  abi.Subject{ID: s, Type: s, Roles: list, Attrs: attrs},
				Action:   abi.Action{Name: s, Attrs: attrs},
				Resource: abi.Resource{Type: s, ID: s, Owner: s, Namespace: s, Attrs: attrs},
				Context:  attrs, Time: t,
			}})
		case abi.SlotNamespace:
			questions = append(questions, &namespaceQuestion{request: abi.NamespaceRequest{Agent: s, Roles: list, Time: t}})
		default:
			questions = append(questions, newEvictionQuestion([]abi.NodeHeader{{
				ID: s, Kind: s, Namespace: s, Collection: s, Owner: s, State: s, Tags: list, Importance: float64(i % 2),
				CreatedAt: t, UpdatedAt: t, LastAccessedAt: t, AccessCount: 1 << (15 * i),
			}}, defaultTime))
		}
	}
	switch slot {
	case abi.SlotRBAC:
		return append(questions, &rbacQuestion{})
	case abi.SlotNamespace:
		return append(questions, &namespaceQuestion{})
	default:
		return append(questions, newEvictionQuestion(sampleNodes(2000), defaultTime))
	}
}

// questions returns the inputs of the cases that get the usual config and expect
// an answer. With no such case, or no Suite, it returns usual ones.
func (s *Suite) questions(slot abi.Slot) (questions []question) {
	if s != nil {
		for _, c := range s.cases {
			if c.config == nil && c.question != nil && c.expect[0].name != faultCode {
				questions = append(questions, c.question)
			}
		}
	}
	if len(questions) == 0 {
		return usual(slot)
	}
	return questions
}
