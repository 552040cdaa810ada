package cli

import (
	"bufio"
	"cmp"
	"iter"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

func auditExportCommand(a *app) *cobra.Command {
	var format string
	var limit int
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write records to standard output, oldest first",
		Long: `Stream the records that meet every filter. json and jsonl hold each record as it
is hashed. csv has the main fields in columns, made safe for spreadsheets.`,
		Example: "cortex audit export --since 30d\ncortex audit export --denied --format csv",
	}
	filter := auditFilterFlags(cmd)
	lastFlag(cmd, &limit, "only this many of the newest records; 0 means all")
	choiceFlag(cmd, cmd.Flags(), &format, "format", "how to write records", "jsonl", "json", "csv")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		records, err := a.auditRecords(cmd.Context(), filter, limit, true)
		switch {
		case err != nil:
			return err
		case format == "json":
			return printArray(a, records)
		case format == "csv":
			return a.printLines(csvLine(auditColumns), records, func(r auditJSON) string { return csvLine(auditCells(r)) })
		default:
			return a.printLines("", records, func(r auditJSON) string { return render.Line(string(r)) + "\n" })
		}
	}
	return cmd
}

// printLines writes no header if the host refuses the call.
func (a *app) printLines(header string, records iter.Seq2[auditJSON, error], line func(auditJSON) string) error {
	out := bufio.NewWriterSize(a.stdout, 64<<10)
	for record, err := range records {
		if err == nil {
			_, err = out.WriteString(header + line(record))
		}
		if header = ""; err != nil {
			_ = out.Flush() // err is the one to report
			return err
		}
	}
	_, err := out.WriteString(header)
	return cmp.Or(err, out.Flush())
}

var auditColumns = []string{
	"id", "seq", "stream", "time", "actor_id", "actor_kind", "actor_roles", "operation", "source", "target", "related",
	"status", "code", "outcome_reason", "denied", "reason", "correlation_id", "request_id", "peer_address",
	"before_hash", "after_hash", "details",
	"subject_id", "subject_type", "action", "resource_type", "resource_id", "context", "allow", "enforced", "effect", "decision_reason",
	"policies_matched", "policies_denied", "grants", "outputs", "version", "duration_ns",
}

func auditCells(record auditJSON) []string {
	r := record.parse()
	cells := append(make([]string, 0, len(auditColumns)),
		r.ID, decimal(r.Seq), r.Stream, r.Time.Format(time.RFC3339Nano), r.Actor.ID, r.Actor.Kind, commas(r.Actor.Roles),
		r.Operation, r.Source, r.Target, commas(r.Related),
		r.Outcome.Status, r.Outcome.Code, r.Outcome.Reason, strconv.FormatBool(r.Denied), r.Reason, r.CorrelationID, r.RequestID, r.PeerAddress,
		r.BeforeHash, r.AfterHash, filled(r.Details))
	if d := r.Decision; d != nil {
		q := &d.Request
		cells = append(cells, q.Subject.ID, q.Subject.Type, q.Action.Name, q.Resource.Type, q.Resource.ID, filled(q.Context),
			strconv.FormatBool(d.Allow), strconv.FormatBool(d.Enforced), d.Effect, d.Reason,
			commas(d.Matched), commas(d.Denied), commas(d.Grants), filled(d.Outputs), d.Version, strconv.FormatInt(d.Duration.Nanoseconds(), 10))
	}
	return cells[:len(auditColumns)]
}

// csvLine keeps each record on one line, and no cell can be a formula. Where
// spreadsheets split at semicolons, what follows one starts a cell too.
func csvLine(cells []string) string {
	var line strings.Builder
	for i, cell := range cells {
		if i > 0 {
			line.WriteByte(',')
		}
		parts := strings.Split(render.Line(cell), ";")
		for j, part := range parts {
			start := strings.TrimLeftFunc(part, func(r rune) bool { return r == '"' || unicode.IsSpace(r) })
			if strings.IndexAny(start, "=+-@＝＋－＠") == 0 {
				parts[j] = "'" + part
			}
		}
		if cell = strings.Join(parts, ";"); strings.ContainsAny(cell, `",; `) {
			cell = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
		}
		line.WriteString(cell)
	}
	return line.String() + "\n"
}
