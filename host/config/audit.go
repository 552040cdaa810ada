package config

import (
	"fmt"
	"time"
)

// Audit is the [audit] section.
type Audit struct {
	// Values is full, to keep a change's old and new values beside it, or hash.
	Values string `toml:"values"`
	// Decisions is batched, to reply before the record is on disk, or durable.
	Decisions string         `toml:"decisions"`
	Retention AuditRetention `toml:"retention"`
	Alerts    AuditAlerts    `toml:"alerts"`
	Sinks     []AuditSink    `toml:"sinks"`
}

// AuditRetention is [audit.retention], by stream; 0 keeps for ever.
type AuditRetention struct {
	Changes   Duration `toml:"changes"`
	Decisions Duration `toml:"decisions"`
	Grants    Duration `toml:"grants"`
	Requests  Duration `toml:"requests"`
}

// AuditAlerts is [audit.alerts]: the thresholds of `cortex audit alerts`.
type AuditAlerts struct {
	// Window is how far back the report looks.
	Window Duration `toml:"window"`
	// DenialsPerHour is counted for each sender.
	DenialsPerHour int `toml:"denials_per_hour"`
	// DenialRate is a share of all decisions, from 0 to 1.
	DenialRate            float64 `toml:"denial_rate"`
	UnknownSendersPerHour int     `toml:"unknown_senders_per_hour"`
}

// AuditSink is one [[audit.sinks]].
type AuditSink struct {
	// Type is file or stdout.
	Type string `toml:"type"`
	Path string `toml:"path"`
	// MaxSize is the size at which a file rotates, and MaxFiles how many
	// rotated files stay; 0 keeps them all.
	MaxSize  Size `toml:"max_size"`
	MaxFiles int  `toml:"max_files"`
	// Streams limits what the sink gets; empty means every stream.
	Streams []string `toml:"streams"`
	// AllowPlaintext lets a file sink run beside an encrypted store.
	AllowPlaintext bool `toml:"allow_plaintext"`
}

func defaultAudit() Audit {
	return Audit{
		Values: "full", Decisions: "batched",
		Retention: AuditRetention{Changes: Duration(5 * year), Decisions: Duration(90 * day), Grants: Duration(year), Requests: Duration(year)},
		Alerts:    AuditAlerts{Window: Duration(24 * time.Hour), DenialsPerHour: 10, DenialRate: 0.01, UnknownSendersPerHour: 10},
	}
}

func (a *Audit) check(k *checker, c *Config) {
	k.word("audit.values", &a.Values, "full", "hash")
	k.word("audit.decisions", &a.Decisions, "batched", "durable")
	k.positive("audit.alerts.window", a.Alerts.Window)
	k.atLeast("audit.alerts.denials_per_hour", float64(a.Alerts.DenialsPerHour), 0)
	k.atLeast("audit.alerts.unknown_senders_per_hour", float64(a.Alerts.UnknownSendersPerHour), 0)
	if rate := a.Alerts.DenialRate; rate < 0 || rate > 1 {
		k.failf("audit.alerts.denial_rate", "is a share from 0 to 1 (0.01 is 1%%), not %v", rate)
	}
	for i := range a.Sinks {
		a.Sinks[i].check(k, fmt.Sprintf("audit.sinks.%d", i), c.Security.Encryption)
	}
}

func (s *AuditSink) check(k *checker, key string, encrypted bool) {
	k.word(key+".type", &s.Type, "file", "stdout")
	for i := range s.Streams {
		k.word(key+".streams", &s.Streams[i], "changes", "decisions", "grants", "requests")
	}
	k.path(&s.Path)
	k.atLeast(key+".max_files", float64(s.MaxFiles), 0)
	if s.MaxSize == 0 {
		s.MaxSize = 100 << 20
	}
	switch {
	case s.Type == "stdout" && s.Path != "":
		k.failf(key+".path", `only a sink of type "file" has one`)
	case s.Type == "file" && s.Path == "":
		k.failf(key+".path", "a file sink needs one")
	case s.Type == "file" && encrypted && !s.AllowPlaintext:
		k.failf(key, "this sink writes the log in plain text though the store is encrypted: set allow_plaintext = true if that is meant")
	}
}
