package registry

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
)

// compare runs an exchange through the shadow, and returns how many of its
// requests it got through.
func (s *shadow) compare(ctx context.Context, decoder *abi.Decoder, e *exchange) int {
	switch s.plugin.Slot() {
	case abi.SlotRBAC:
		return s.compareDecisions(ctx, decoder, e)
	case abi.SlotNamespace:
		return s.compareNamespaces(ctx, decoder, e)
	default:
		return s.compareScores(ctx, decoder, e)
	}
}

// compareDecisions asks one by one, so that a trap is laid to its own request.
func (s *shadow) compareDecisions(ctx context.Context, decoder *abi.Decoder, e *exchange) (done int) {
	active := make([]abi.Decision, e.requests)
	if decoder.Decisions(e.answered, active) != nil {
		return 0
	}
	var request abi.Request
	var shadow abi.Decision
	for rest := e.asked; done < e.requests && ctx.Err() == nil; done++ {
		var err error
		if rest, _, err = decoder.Request(rest, &request); err != nil {
			break
		}
		err = s.plugin.Decide(ctx, &request, &shadow)
		was := &active[done]
		s.note(was.Effect == shadow.Effect && sameOutputs(was, &shadow), e.failure, err, func() Sample {
			return Sample{
				Time: request.Time, Subject: clip(request.Subject.ID), Action: clip(request.Action.Name),
				Resource: clip(strings.TrimSuffix(request.Resource.Type+"/"+request.Resource.ID, "/")),
				Active:   decisionText(was, false), Shadow: decisionText(&shadow, was.Effect == shadow.Effect),
			}
		})
	}
	return done
}

func sameOutputs(a, b *abi.Decision) bool {
	return len(a.Outputs)+len(b.Outputs) == 0 || reflect.DeepEqual(a.Outputs.Any(), b.Outputs.Any())
}

func decisionText(d *abi.Decision, otherOutputs bool) string {
	text := d.Effect.String()
	if otherOutputs {
		text += ", with other outputs"
	}
	if why := cmp.Or(d.Reason, d.Code); why != "" {
		text += ": " + why
	}
	return clip(text)
}

func (s *shadow) compareNamespaces(ctx context.Context, decoder *abi.Decoder, e *exchange) int {
	var request abi.NamespaceRequest
	var active, shadow abi.NamespaceAnswer
	if decoder.NamespaceRequest(e.asked, &request) != nil || decoder.NamespaceAnswer(e.answered, &active) != nil {
		return 0
	}
	err := s.plugin.Resolve(ctx, &request, &shadow)
	was, now := namespacesText(&active), namespacesText(&shadow)
	s.note(was == now, e.failure, err, func() Sample {
		return Sample{Time: request.Time, Subject: clip(request.Agent), Action: "resolve", Active: clip(was), Shadow: clip(now)}
	})
	return 1
}

// namespacesText is the same for answers that the gate treats alike.
func namespacesText(a *abi.NamespaceAnswer) string {
	set := func(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }
	home := a.Default
	if home == "" && len(a.Writable) > 0 {
		home = a.Writable[0]
	}
	return fmt.Sprintf("reads %q, writes %q, default %q", set(a.Readable), set(a.Writable), home)
}

// compareScores looks at the order within a batch, since two policies' scores
// need not be on one scale.
func (s *shadow) compareScores(ctx context.Context, decoder *abi.Decoder, e *exchange) int {
	var request abi.EvictionRequest
	var active, shadow abi.EvictionAnswer
	if decoder.EvictionRequest(e.asked, &request) != nil ||
		e.failure == nil && decoder.EvictionAnswer(e.answered, len(request.Nodes), &active) != nil {
		return 0
	}
	err := s.plugin.Score(ctx, &request, &shadow)
	was, now := evictionOrder(&request, &active), evictionOrder(&request, &shadow)
	s.note(slices.Equal(was, now), e.failure, err, func() Sample {
		at := 0
		for at < min(len(was), len(now)) && was[at] == now[at] {
			at++
		}
		next := func(order []int) string {
			if at == len(order) {
				return "keeps the rest"
			}
			return fmt.Sprintf("puts node %s in place %d", request.Nodes[order[at]].ID, at+1)
		}
		return Sample{Time: request.Time, Action: "score", Resource: fmt.Sprintf("%d nodes", len(request.Nodes)), Active: next(was), Shadow: next(now)}
	})
	return 1
}

func evictionOrder(request *abi.EvictionRequest, answer *abi.EvictionAnswer) (order []int) {
	for i, score := range answer.Scores {
		if !score.Keep {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(answer.Scores[a].Value, answer.Scores[b].Value), request.Nodes[a].CreatedAt.Compare(request.Nodes[b].CreatedAt))
	})
	return order
}

// clip bounds a text, and frees it from the buffer that it was decoded from.
func clip(text string) string {
	const most = 300
	if len(text) > most {
		return strings.ToValidUTF8(text[:most], "") + "..."
	}
	return strings.Clone(text)
}
