// Package replay tells what a candidate policy would answer differently, from
// the requests in the audit log. Policies are pure and a record holds its whole
// request, so the result is exact. It writes nothing, and may import abi, the
// sandbox, storage and the host's audit and retention packages.
package replay

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/storage"
)

// Bounds on a replay's memory, on its report, and on its time: every failure
// costs a new instance.
const (
	maxGroups      = 100_000
	maxShownGroups = 1000
	maxExamples    = 3
	maxText        = 300
	maxFailures    = 200
)

// The kinds of difference.
const (
	newlyDenied      = "newly_denied"
	newlyAllowed     = "newly_allowed"
	failing          = "failing"
	otherwiseChanged = "otherwise_changed"
	loses            = "loses"
	gains            = "gains"
)

// Why a record cannot be run again exactly.
const (
	listSummary     = "list_summary"
	redactedInput   = "redacted_input"
	redactedOutput  = "redacted_output"
	noAnswer        = "no_answer"
	tooManyFailures = "too_many_failures"
)

// Query selects the records to replay.
type Query struct {
	Log *audit.Log
	// Since is zero for the whole log.
	Since time.Time
	// Active is the id of the slot's active version.
	Active     string
	ActiveOnly bool
}

// tally builds a report.
type tally struct {
	Query
	report *cortexv1.ReplayPluginResponse
	groups map[groupKey]*cortexv1.ReplayGroup
	// failures counts the candidate's failed calls, new or not.
	failures int
}

type groupKey struct{ change, subject, action, resource string }

// run calls visit with each decision record, oldest first.
func (q Query) run(ctx context.Context, visit func(*tally, *audit.Record)) (*cortexv1.ReplayPluginResponse, error) {
	t := &tally{
		Query: q, groups: map[groupKey]*cortexv1.ReplayGroup{},
		report: &cortexv1.ReplayPluginResponse{NotReplayable: map[string]uint64{}},
	}
	filter := audit.Filter{Streams: []string{storage.StreamDecisions}, Since: q.Since}
	err := q.Log.Scan(ctx, filter, audit.OldestFirst, func(rec *audit.Record) error {
		if rec.Decision != nil && !rec.Application {
			visit(t, rec)
		}
		return ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	groups := slices.SortedFunc(maps.Values(t.groups), func(a, b *cortexv1.ReplayGroup) int {
		return cmp.Or(cmp.Compare(b.GetCount(), a.GetCount()), cmp.Compare(a.GetSubject(), b.GetSubject()),
			cmp.Compare(a.GetResource(), b.GetResource()), cmp.Compare(a.GetAction(), b.GetAction()), cmp.Compare(a.GetChange(), b.GetChange()))
	})
	r := t.report
	r.Groups, r.Truncated = groups[:min(len(groups), maxShownGroups)], len(groups) > maxShownGroups
	// Records left unasked after many failures must not let a pipeline pass.
	r.Changed = r.GetUnchanged() != r.GetReplayed() || r.GetNotReplayable()[tooManyFailures] > 0
	return r, nil
}

// wants reports whether a record is to be run, and counts it apart if it
// cannot be. fault is the code with which the logged call failed, if it did.
func (t *tally) wants(version, inexact, fault string) bool {
	switch {
	case t.ActiveOnly && version != t.Active:
		return false
	case inexact != "":
	case slices.Contains(circumstances, fault):
		inexact = noAnswer
	case t.failures >= maxFailures:
		inexact = tooManyFailures
	default:
		return true
	}
	t.report.NotReplayable[inexact]++
	return false
}

// circumstances are the failures that came of the moment, not of the request.
var circumstances = []string{sandbox.CodeBusy, sandbox.CodeUnavailable, sandbox.CodeCanceled, sandbox.CodeClosed, sandbox.CodeDeadline}

// faultCode returns the code of the sandbox's fault that a record tells of.
func faultCode(d *audit.Decision) string {
	if strings.HasPrefix(d.Code, "plugin_") && !d.Allow {
		return d.Code
	}
	return ""
}

// failure words a candidate's failed call, without the guest's own text.
func (t *tally) failure(err error) string {
	t.failures++
	if f, ok := errors.AsType[*sandbox.Fault](err); ok {
		return f.Code
	}
	return err.Error()
}

// count adds a replayed record; change is "" if it is answered as before.
func (t *tally) count(change, version string) {
	r := t.report
	r.Replayed++
	switch change {
	case newlyDenied:
		r.NewlyDenied++
	case newlyAllowed:
		r.NewlyAllowed++
	case failing:
		r.Failing++
	case otherwiseChanged:
		r.OtherwiseChanged++
	default:
		r.Unchanged++
		return
	}
	if version != t.Active {
		r.FromEarlierVersions++
	}
}

func (t *tally) group(key groupKey, rec *audit.Record, resourceID, reason string) {
	key = groupKey{key.change, clip(key.subject), clip(key.action), clip(key.resource)}
	g := t.groups[key]
	if g == nil {
		if len(t.groups) == maxGroups {
			return
		}
		g = &cortexv1.ReplayGroup{Change: key.change, Subject: key.subject, Action: key.action, Resource: key.resource, Reason: clip(reason)}
		t.groups[key] = g
	}
	if g.Count++; len(g.GetRecordIds()) < maxExamples {
		g.RecordIds = append(g.RecordIds, rec.ID.String())
	}
	if resourceID != "" && len(g.GetResourceIds()) < maxExamples && !slices.Contains(g.GetResourceIds(), clip(resourceID)) {
		g.ResourceIds = append(g.ResourceIds, clip(resourceID))
	}
}

// clip bounds a text, and frees it from the record that it came in.
func clip(text string) string {
	if len(text) > maxText {
		return strings.ToValidUTF8(text[:maxText], "") + "..."
	}
	return strings.Clone(text)
}
