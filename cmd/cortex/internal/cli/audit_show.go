package cli

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

func auditShowCommand(a *app) *cobra.Command {
	var proof bool
	cmd := &cobra.Command{
		Use:   "show ID",
		Short: "Show a record, with its explanation or what it changed",
		Long: `Show a record. A change to a node comes with a diff, for whoever may read the node.

With --proof the output is JSON, and holds an inclusion proof that
"cortex audit verify --proof" checks with no host.`,
		Example: "cortex audit show 9d41c07be2a5\ncortex audit show 9d41c07be2a5 --proof",
		RunE: func(cmd *cobra.Command, args []string) error {
			svc, err := stub(a, cortexv1.NewAuditServiceClient)
			if err != nil {
				return err
			}
			shown, err := svc.GetAuditRecord(cmd.Context(), &cortexv1.GetAuditRecordRequest{Id: args[0], Proof: proof})
			if err != nil {
				return err
			}
			if a.wantsJSON() || proof {
				return a.printShownJSON(shown)
			}
			r := auditJSON(shown.GetRecord().GetJson()).parse()
			if err := a.printFields(nil, append(r.fields(), r.Decision.fields()...)...); err != nil {
				return err
			}
			a.printDiff(shown)
			return nil
		},
	}
	cmd.Flags().BoolVar(&proof, "proof", false, "add an inclusion proof, and print JSON")
	return cmd
}

// shownExtras are the members that show adds to a record's JSON.
type shownExtras struct {
	Values  string           `json:"values,omitempty"`
	Changes []render.Message `json:"changes,omitempty"`
	Proof   *render.Message  `json:"proof,omitempty"`
}

func (a *app) printShownJSON(shown *cortexv1.GetAuditRecordResponse) error {
	extras := shownExtras{Values: shown.GetValues()}
	for _, change := range shown.GetChanges() {
		extras.Changes = append(extras.Changes, render.Message{Message: change})
	}
	if shown.GetProof() != nil {
		extras.Proof = &render.Message{Message: shown.GetProof()}
	}
	more, err := render.AppendJSON(nil, extras)
	if err != nil {
		return err
	}
	record := shown.GetRecord().GetJson()
	if string(more) != "{}" {
		record = strings.TrimSuffix(record, "}") + "," + string(more[1:])
	}
	return a.printJSON(auditJSON(record))
}

func (r *auditRecord) fields() []string {
	outcome := r.Outcome.Status
	if r.Outcome.Code != "" {
		outcome += " (" + r.Outcome.Code + ")"
	}
	if r.Outcome.Reason != "" {
		outcome += ": " + r.Outcome.Reason
	}
	return []string{
		"ID", r.ID, "Stream", fmt.Sprintf("%s, record %d", r.Stream, r.Seq), "Time", r.Time.Local().Format(time.RFC3339Nano),
		"Actor", r.actor(), "Roles", commas(r.Actor.Roles), "Operation", r.Operation, "Source", r.Source,
		"Target", r.Target, "Related", commas(r.Related), "Namespaces", commas(r.Namespaces), "Outcome", outcome, "Reason", r.Reason,
		"Correlation", r.CorrelationID, "Request", r.RequestID, "Peer", r.PeerAddress,
		"Hash before", r.BeforeHash, "Hash after", r.AfterHash, "Details", filled(r.Details),
	}
}

func (d *auditDecision) fields() []string {
	if d == nil {
		return nil
	}
	q := &d.Request
	verdict := (&auditRecord{Decision: d, Denied: !d.Allow}).verdict()
	answer := strings.Join(nonEmpty(d.Effect, d.Code, d.Reason), ": ")
	redacted := ""
	if d.Redacted {
		redacted = "yes: the request is not logged exactly"
	}
	return []string{
		"Decision", verdict, "Answer", answer, "Policy", strings.Join(nonEmpty(d.Slot, d.Version), " "),
		"Subject", q.Subject.String(), "Action", q.Action.String(), "Resource", q.Resource.String(), "Context", filled(q.Context), "Redacted", redacted,
		"Evaluated", commas(d.Evaluated), "Matched", commas(d.Matched), "Denied by", commas(d.Denied),
		"Outputs", filled(d.Outputs), "Grants", commas(d.Grants), "Scope", filled(d.Namespaces), "Counts", filled(d.Summary),
		"Took", d.Duration.String(),
	}
}

func (p auditParty) String() string {
	parts := []string{p.Name, strings.Join(nonEmpty(p.Type, p.ID), "/")}
	for _, pair := range [][2]string{{"roles", strings.Join(p.Roles, ",")}, {"owner", p.Owner}, {"namespace", p.Namespace}} {
		if pair[1] != "" {
			parts = append(parts, pair[0]+"="+pair[1])
		}
	}
	return strings.Join(nonEmpty(append(parts, filled(p.Attributes))...), " ")
}

func (a *app) printDiff(shown *cortexv1.GetAuditRecordResponse) {
	switch shown.GetValues() {
	case "withheld":
		a.notef("The old and new values are withheld: the caller may not read the node.")
	case "absent":
		a.notef("There are no old and new values: they went with the node, or were never kept.")
	}
	for _, c := range shown.GetChanges() {
		a.printf("\n%s", render.Line(c.GetField()))
		before, after := valueLines(c.GetBefore()), valueLines(c.GetAfter())
		// Of a long text, only the stretch from the first changed line to the last.
		for len(before) > 0 && len(after) > 0 && before[0] == after[0] {
			before, after = before[1:], after[1:]
		}
		for len(before) > 0 && len(after) > 0 && before[len(before)-1] == after[len(after)-1] {
			before, after = before[:len(before)-1], after[:len(after)-1]
		}
		for _, line := range before {
			a.printf("- %s", render.Line(line))
		}
		for _, line := range after {
			a.printf("+ %s", render.Line(line))
		}
	}
}

func valueLines(v *structpb.Value) []string {
	if v == nil {
		return nil
	}
	if text, ok := v.GetKind().(*structpb.Value_StringValue); ok {
		return strings.Split(text.StringValue, "\n")
	}
	data, _ := render.AppendJSON(nil, v) // a message always encodes
	return []string{string(data)}
}

func commas(names []string) string { return strings.Join(names, ", ") }

// filled returns JSON as text, or "" for an empty object.
func filled(data json.RawMessage) string {
	if string(data) == "{}" {
		return ""
	}
	return string(data)
}

func nonEmpty(texts ...string) (kept []string) {
	for _, text := range texts {
		if text != "" {
			kept = append(kept, text)
		}
	}
	return kept
}
