package replay

import (
	"cmp"
	"context"
	"reflect"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/sandbox"
)

// RBAC asks a candidate every request that the rbac slot was asked.
func RBAC(ctx context.Context, q Query, candidate *sandbox.Plugin) (*cortexv1.ReplayPluginResponse, error) {
	var answer abi.Decision
	return q.run(ctx, func(t *tally, rec *audit.Record) {
		d := rec.Decision
		if d.Slot != abi.SlotRBAC || !t.wants(d.Version, inexact(d), faultCode(d)) {
			return
		}
		var change, reason string
		if err := candidate.Decide(ctx, &d.Request, &answer); err == nil {
			change, reason = compare(d, &answer), cmp.Or(answer.Reason, answer.Code, answer.Effect.String())
		} else if reason = t.failure(err); faultCode(d) == "" {
			change = failing
		}
		if change == redactedOutput {
			t.report.NotReplayable[redactedOutput]++
			return
		}
		if t.count(change, d.Version); change != "" {
			request := &d.Request
			t.group(groupKey{change, request.Subject.ID, request.Action.Name, request.Resource.Type}, rec, request.Resource.ID, reason)
		}
	})
}

func inexact(d *audit.Decision) string {
	switch {
	case d.Summary != nil:
		return listSummary
	case d.Redacted:
		return redactedInput
	}
	return ""
}

// compare takes a grant that lifted the logged answer to be there still.
func compare(logged *audit.Decision, answer *abi.Decision) string {
	allow := answer.Effect == abi.Allow || answer.Effect == abi.NoRule && len(logged.Grants) > 0
	switch {
	case logged.Allow && !allow:
		return newlyDenied
	case allow && !logged.Allow:
		return newlyAllowed
	case logged.Effect != answer.Effect:
		return otherwiseChanged
	case len(logged.Outputs)+len(answer.Outputs) == 0:
		return ""
	}
	return compareOutputs(logged.Outputs.Any(), answer.Outputs.Any())
}

// compareOutputs answers redactedOutput if the two agree as far as the log shows.
func compareOutputs(logged, answer any) (change string) {
	worse := func(part string) {
		if change != otherwiseChanged && part != "" {
			change = part
		}
	}
	switch was := logged.(type) {
	case map[string]any:
		now, ok := answer.(map[string]any)
		if !ok || len(now) != len(was) {
			return otherwiseChanged
		}
		for key := range was {
			if _, ok := now[key]; !ok {
				return otherwiseChanged
			}
			worse(compareOutputs(was[key], now[key]))
		}
	case []any:
		now, ok := answer.([]any)
		if !ok || len(now) != len(was) {
			return otherwiseChanged
		}
		for i := range was {
			worse(compareOutputs(was[i], now[i]))
		}
	default:
		if was == "[REDACTED]" {
			return redactedOutput
		}
		if !reflect.DeepEqual(was, answer) {
			return otherwiseChanged
		}
	}
	return change
}
