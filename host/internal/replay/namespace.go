package replay

import (
	"context"
	"slices"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/sandbox"
)

// Namespaces asks a candidate about every caller that the namespace slot was
// asked about. A list's record counts too, since it holds the whole answer.
func Namespaces(ctx context.Context, q Query, candidate *sandbox.Plugin) (*cortexv1.ReplayPluginResponse, error) {
	var answer abi.NamespaceAnswer
	return q.run(ctx, func(t *tally, rec *audit.Record) {
		d := rec.Decision
		logged, subject, fault := d.Namespaces, &d.Request.Subject, ""
		if d.Slot == abi.SlotNamespace {
			fault = faultCode(d)
		}
		if logged == nil || subject.ID == "" || !t.wants(logged.Version, "", fault) {
			return
		}
		err := candidate.Resolve(ctx, &abi.NamespaceRequest{Agent: subject.ID, Roles: subject.Roles, Time: d.Request.Time}, &answer)
		change := ""
		if err == nil {
			change = t.shift(rec, &logged.NamespaceAnswer, &answer)
		} else if reason := t.failure(err); fault == "" {
			change = failing
			t.group(groupKey{change: failing, subject: subject.ID}, rec, "", reason)
		}
		t.count(change, logged.Version)
	})
}

// shift groups what a subject gains and loses, and returns the gravest change.
func (t *tally) shift(rec *audit.Record, was, now *abi.NamespaceAnswer) string {
	note := func(change, right string, from, without []string) (noted bool) {
		if slices.Equal(from, without) {
			return false
		}
		without = slices.Sorted(slices.Values(without))
		for _, name := range slices.Compact(slices.Sorted(slices.Values(from))) {
			if _, kept := slices.BinarySearch(without, name); !kept && name != "" {
				t.group(groupKey{change, rec.Decision.Request.Subject.ID, right, name}, rec, "", "")
				noted = true
			}
		}
		return noted
	}
	lostRead, lostWrite := note(loses, "read", was.Readable, now.Readable), note(loses, "write", was.Writable, now.Writable)
	gainedRead, gainedWrite := note(gains, "read", now.Readable, was.Readable), note(gains, "write", now.Writable, was.Writable)
	left, entered := note(loses, "default", home(was), home(now)), note(gains, "default", home(now), home(was))
	switch {
	case lostRead || lostWrite:
		return newlyDenied
	case gainedRead || gainedWrite:
		return newlyAllowed
	case left || entered:
		return otherwiseChanged
	}
	return ""
}

// home returns, as a list of at most one, where the gate puts a new node.
func home(a *abi.NamespaceAnswer) []string {
	if a.Default != "" {
		return []string{a.Default}
	}
	return a.Writable[:min(1, len(a.Writable))]
}
