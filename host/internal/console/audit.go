package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/notation"
)

const (
	auditPageSize = 50
	// verifiedWithin bounds the search for the last verification.
	verifiedWithin = 30 * 24 * time.Hour
)

// field is an input of the filter form, named as the CLI's flag is.
type field struct {
	Name, Value, Hint string
	Choices           []string
}

type auditPage struct {
	Main, More []field
	MoreOpen   bool
	Records    []*record
	Listed     bool
	Older      string
	// Verified is the record of the operator's last verification, if there is one.
	Verified *cortexv1.AuditRecord
}

func (c *console) auditList(ctx context.Context, r *http.Request) (any, error) {
	p, query := &auditPage{}, r.URL.Query()
	verified, err := c.audit.ListAuditRecords(ctx, &cortexv1.ListAuditRecordsRequest{PageSize: 1, Filter: &cortexv1.AuditFilter{
		Actor: "operator", Operation: "audit.verified", Since: timestamppb.New(c.now().Add(-verifiedWithin)), Streams: []string{"changes"},
	}})
	if len(verified.GetRecords()) > 0 {
		p.Verified = verified.GetRecords()[0]
	}
	return p, errors.Join(err, c.findRecords(ctx, p, query))
}

func (c *console) findRecords(ctx context.Context, p *auditPage, query url.Values) error {
	filter, err := p.readFilter(query, c.now().UTC())
	if err != nil {
		return err
	}
	page, err := c.audit.ListAuditRecords(ctx, &cortexv1.ListAuditRecordsRequest{Filter: filter, PageSize: auditPageSize, PageToken: query.Get("page")})
	if err != nil {
		return err
	}
	for _, message := range page.GetRecords() {
		rec, err := parseRecord(message)
		if err != nil {
			return err
		}
		p.Records = append(p.Records, rec)
	}
	p.Listed = true
	if page.GetNextPageToken() != "" {
		// The next page needs the same filter, so "1h" becomes the time it meant.
		older := maps.Clone(query)
		older.Set("page", page.GetNextPageToken())
		for name, t := range map[string]*timestamppb.Timestamp{"since": filter.GetSince(), "until": filter.GetUntil()} {
			if t != nil {
				older.Set(name, t.AsTime().Format(time.RFC3339Nano))
			}
		}
		p.Older = "/audit?" + older.Encode()
	}
	return nil
}

// readFilter reads each input, and lays it out on the page again.
func (p *auditPage) readFilter(query url.Values, now time.Time) (*cortexv1.AuditFilter, error) {
	var errs []error
	row := &p.Main
	text := func(name, hint string, choices ...string) string {
		value := strings.TrimSpace(query.Get(name))
		*row = append(*row, field{name, value, hint, choices})
		p.MoreOpen = p.MoreOpen || row == &p.More && value != ""
		if value != "" && choices != nil && !slices.Contains(choices, value) {
			errs = append(errs, invalid("%s: use one of %s", name, strings.Join(choices, ", ")))
		}
		return value
	}
	instant := func(name, hint string) *timestamppb.Timestamp {
		value := text(name, hint)
		if value == "" {
			return nil
		}
		t, err := notation.Time(value, now)
		if err != nil {
			errs = append(errs, invalid("%s: %v", name, err))
		}
		return timestamppb.New(t)
	}

	f := &cortexv1.AuditFilter{Since: instant("since", "24h, today, a date"), Until: instant("until", ""), Actor: text("actor", ""), Operation: text("operation", "node.created")}
	if stream := text("stream", "", "changes", "decisions", "grants", "requests"); stream != "" {
		f.Streams = []string{stream}
	}
	decision := text("decision", "", "allowed", "denied")
	f.Allowed, f.Denied = decision == "allowed", decision == "denied"

	row = &p.More
	f.Role, f.PrincipalType, f.Relationship = text("role", ""), text("principal-type", ""), text("relationship", "")
	f.Node, f.Resource = text("node", ""), text("resource", "TYPE or TYPE/ID")
	f.Channel, f.Account, f.Policy = text("channel", ""), text("account", ""), text("policy", "")
	effect := text("policy-result", "", "matched", "denied")
	f.PolicyMatched, f.PolicyDenied = effect == "matched", effect == "denied"
	f.CorrelationId, f.RequestId = text("correlation", ""), text("request-id", "")
	return f, errors.Join(errs...)
}

func (c *console) verify(ctx context.Context, _ *http.Request) (string, error) {
	report, err := c.audit.VerifyAuditLog(ctx, &cortexv1.VerifyAuditLogRequest{})
	if err != nil {
		return "", err
	}
	var records uint64
	var problems []string
	for _, s := range report.GetStreams() {
		if records += s.GetRecords(); s.GetProblem() != "" {
			problems = append(problems, s.GetStream()+": "+s.GetProblem())
		}
	}
	if !report.GetOk() {
		return "", fmt.Errorf("the log does not verify: %s", cmp.Or(strings.Join(problems, "; "), "see `cortex audit verify`"))
	}
	return fmt.Sprintf("All %s records are intact. To rule out a return to an older copy, run `cortex audit verify --checkpoint FILE`.", count(records)), nil
}
