package audit

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/storage"
)

// The kinds of Alert, in the order in which they are reported.
const (
	AlertSenderDenials  = "sender_denials"
	AlertDenialRate     = "denial_rate"
	AlertUnknownSenders = "unknown_senders"
	AlertNewGrant       = "new_grant"
	AlertNeverMatched   = "policy_never_matched"
	AlertFirstUse       = "first_use"
)

// maxAlerts bounds the alerts of one kind.
const maxAlerts = 500

// Alert is something that stands out in the log.
type Alert struct {
	Kind, Subject, Message string
	// Value passed Threshold, for the kinds that have one.
	Value, Threshold float64
	// Example is a record that shows it.
	Example Mark
}

// Mark names a record.
type Mark struct {
	ID   uuid.UUID
	Seq  uint64
	Time time.Time
}

func markOf(r *Record) Mark { return Mark{r.ID, r.Seq, r.Time} }

// Alerts looks at a stretch of what the caller sees. By default that is the
// configured window up to now.
func (s *Service) Alerts(ctx context.Context, since, until time.Time) ([]Alert, error) {
	f := Filter{Streams: []string{storage.StreamDecisions, storage.StreamGrants}, Since: since, Until: until}
	if since.IsZero() {
		f.Since = cmp.Or(until, s.log.now()).Add(-s.log.config.Alerts.Window.Std())
	}
	v, at, err := s.begin(ctx, opRead, "alerts", &f)
	if err != nil {
		return nil, err
	}
	w := &watch{limits: s.log.config.Alerts, denials: map[string]*burst{}, evaluated: map[string]Mark{}}
	if _, err := v.scan(ctx, f, OldestFirst, at, w.add); err != nil {
		return nil, err
	}
	past := &s.log.history
	if !v.seesAll() {
		past = new(history)
	}
	neverMatched, firstUses, err := past.alerts(ctx, v, at, &f, w.evaluated)
	return slices.Concat(newest(w.senderAlerts()), w.rateAlerts(), newest(w.grants), newest(neverMatched), newest(firstUses)), err
}

// newest orders the alerts of a kind, and says how many it leaves out.
func newest(alerts []Alert) []Alert {
	slices.SortFunc(alerts, func(a, b Alert) int {
		return cmp.Or(b.Example.Time.Compare(a.Example.Time), cmp.Compare(a.Subject, b.Subject), cmp.Compare(a.Message, b.Message))
	})
	if more := len(alerts) - maxAlerts; more > 0 {
		return append(alerts[:maxAlerts], Alert{Kind: alerts[0].Kind, Message: fmt.Sprintf("and %d more: look at a shorter time", more), Value: float64(more)})
	}
	return alerts
}

// watch gathers the alerts that need no history.
type watch struct {
	limits config.AuditAlerts

	decisions, denied uint64
	lastDenial        Mark
	denials           map[string]*burst
	strangers         burst
	grants            []Alert
	evaluated         map[string]Mark
}

// trial reports whether a record is of a question that decided nothing.
func trial(r *Record) bool { return r.Details["dry_run"] == true }

func (w *watch) add(r *Record) error {
	if r.Operation == opGranted && !r.Outcome.Failed {
		w.grants = append(w.grants, Alert{Kind: AlertNewGrant, Subject: r.Target, Example: markOf(r), Message: clip(r.Who.ID) + " created a grant"})
	}
	if trial(r) || !r.Allowed() && !r.Denied() {
		return nil
	}
	sender := clip(cmp.Or(r.context("sender"), r.Principal(), "(no id)"))
	if w.decisions++; r.Denied() {
		w.denied, w.lastDenial = w.denied+1, markOf(r)
		if w.denials[sender] == nil && len(w.denials) < maxKeys {
			w.denials[sender] = new(burst)
		}
		w.denials[sender].add(r, "")
	}
	if d := r.Decision; d != nil {
		if d.Request.Subject.Type == "unknown" {
			w.strangers.add(r, sender)
		}
		for _, name := range d.Evaluated {
			if len(w.evaluated) < maxKeys {
				w.evaluated[name] = markOf(r)
			}
		}
	}
	return nil
}

func (w *watch) senderAlerts() (alerts []Alert) {
	for _, sender := range slices.Sorted(maps.Keys(w.denials)) {
		if b := w.denials[sender]; b.peak > w.limits.DenialsPerHour {
			alerts = append(alerts, Alert{
				Kind: AlertSenderDenials, Subject: sender, Value: float64(b.peak), Threshold: float64(w.limits.DenialsPerHour), Example: b.at,
				Message: fmt.Sprintf("%d denials within an hour", b.peak),
			})
		}
	}
	return alerts
}

func (w *watch) rateAlerts() (alerts []Alert) {
	if rate := float64(w.denied) / float64(max(w.decisions, 1)); rate > w.limits.DenialRate {
		alerts = append(alerts, Alert{
			Kind: AlertDenialRate, Value: rate, Threshold: w.limits.DenialRate, Example: w.lastDenial,
			Message: fmt.Sprintf("%d of %d decisions were denials (%.1f%%)", w.denied, w.decisions, 100*rate),
		})
	}
	if b := &w.strangers; b.peak > w.limits.UnknownSendersPerHour {
		alerts = append(alerts, Alert{
			Kind: AlertUnknownSenders, Value: float64(b.peak), Threshold: float64(w.limits.UnknownSendersPerHour), Example: b.at,
			Message: fmt.Sprintf("%d unknown senders within an hour", b.peak),
		})
	}
	return alerts
}

// burst finds the most that happened within any one hour.
type burst struct {
	// events are those of the last hour, and names counts them by name.
	events []event
	names  map[string]int
	peak   int
	at     Mark
}

// event is what happened under one name within one second.
type event struct {
	second int64
	name   string
	count  int
}

// add counts a record. Records with the same name count once, unless it is "".
func (b *burst) add(r *Record, name string) {
	if b == nil {
		return
	}
	if b.names == nil {
		b.names = map[string]int{}
	}
	const hour = 3600
	now := r.Time.Unix()
	// An event from the future means that the clock stepped back.
	for ; len(b.events) > 0 && (now-b.events[0].second >= hour || b.events[0].second-now >= hour); b.events = b.events[1:] {
		old := b.events[0]
		if b.names[old.name] -= old.count; b.names[old.name] == 0 {
			delete(b.names, old.name)
		}
	}
	if last := len(b.events) - 1; last >= 0 && b.events[last].second == now && b.events[last].name == name {
		b.events[last].count++
	} else {
		b.events = append(b.events, event{now, name, 1})
	}
	b.names[name]++
	if n := max(b.names[""], len(b.names)); n > b.peak {
		b.peak, b.at = n, markOf(r)
	}
}
