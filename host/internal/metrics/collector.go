package metrics

import (
	"context"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/grants"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/host/internal/retention"
	"github.com/cortex-host/cortex/storage"
)

// storeTimeout keeps a scrape useful while the database does not answer.
const storeTimeout = 2 * time.Second

// Sources are what a scrape reads; all are required.
type Sources struct {
	// Version is the release of the binary.
	Version  string
	Store    *storage.Store
	Log      *audit.Log
	Registry *registry.Registry
	Sweeper  *retention.Sweeper
	Identity *identity.Service
	Grants   *grants.Service
	Ready    func() error
	Logger   hclog.Logger
}

type collector Sources

// Describe sends nothing: which series there are depends on what is loaded.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	out := scrape(ch)
	access := c.Registry.Config().Access
	out.gauge("build_info", "The release of the binary.", 1, "version", c.Version)
	out.gauge("ready", "Whether /readyz answers 200.", truth(c.Ready() == nil))
	out.gauge("enforcement_weakened", "Whether some denials are let through.", truth(access.Enforcement != config.EnforcementEnforce || len(access.EnforceOnly) > 0))

	logins, granted := c.Identity.Stats(), c.Grants.Stats()
	out.counter("failed_logins_total", "Callers refused before the gate.", logins.FailedLogins)
	out.counter("rate_limited_total", "Calls refused by a rate limit.", logins.RateLimited)
	out.gauge("grants_active", "Grants in force.", float64(granted.ActiveGrants))
	out.gauge("requests_pending", "Requests that wait for the operator.", float64(granted.PendingRequests))

	out.plugins(c.Registry.Status())
	out.sweeps(c.Sweeper.Stats())
	out.audit(c.Log)
	out.store(c.Store)
}

func (out scrape) plugins(s registry.Status) {
	const reloads = "Changes of watched files that were applied, or refused."
	out.counter("reloads_total", reloads, s.Reloads, "result", "success")
	out.counter("reloads_total", reloads, s.ReloadFailures, "result", "failure")
	out.gauge("reload_problems", "Watched files whose present content is not in force.", float64(len(s.Problems)))
	out.gauge("restart_needed", "Whether a changed setting waits for a restart.", truth(len(s.NeedsRestart) > 0))

	for _, slot := range s.Slots {
		name := string(slot.Slot)
		for state, r := range map[string]*registry.Running{"active": slot.Active, "shadow": slot.Shadow} {
			if r != nil {
				out.gauge("plugin_version_info", "A slot's version: 1 if it runs, 0 if it failed to load.", truth(r.Problem == ""),
					"slot", name, "state", state, "policy", r.Policy, "version", r.ID())
			}
		}
		pool := slot.Active.Stats
		out.counter("plugin_calls_total", "Calls into the active version.", pool.Calls, "slot", name)
		out.counter("plugin_instances_started_total", "Instances of the active version, replacements included.", pool.Started, "slot", name)
		out.gauge("plugin_instances", "Live instances in the pool.", float64(pool.Instances), "slot", name)
		out.gauge("plugin_instances_busy", "Instances that are in a call.", float64(pool.Busy), "slot", name)
		out.gauge("plugin_callers_waiting", "Callers that wait for an instance.", float64(pool.Waiting), "slot", name)
		out.gauge("plugin_memory_bytes", "Linear memory of the live instances.", float64(pool.MemoryBytes), "slot", name)
		for code, n := range pool.Faults {
			out.counter("plugin_faults_total", "Calls that the active version failed.", n, "slot", name, "reason", code)
		}
		if slot.Shadow == nil || slot.Shadow.Report == nil {
			continue
		}
		r := slot.Shadow.Report
		for result, n := range map[string]uint64{"agreed": r.Compared - min(r.Compared, r.Disagreed+r.Failed), "disagreed": r.Disagreed, "failed": r.Failed, "skipped": r.Skipped} {
			out.counter("shadow_requests_total", "Requests offered to the shadow.", n, "slot", name, "result", result)
		}
	}
}

func (out scrape) sweeps(s retention.Stats) {
	const sweeps = "Retention sweeps that this host ran."
	out.counter("sweeps_total", sweeps, s.Sweeps-s.Failures, "result", "success")
	out.counter("sweeps_total", sweeps, s.Failures, "result", "failure")
	for fate, n := range map[string]uint64{"expired": s.Expired, "evicted": s.Evicted, "hard_deleted": s.HardDeleted} {
		out.counter("swept_nodes_total", "Nodes that sweeps removed.", n, "fate", fate)
	}
	if !s.Last.IsZero() {
		out.gauge("sweep_last_timestamp_seconds", "When the latest sweep ended.", float64(s.Last.Unix()))
		out.gauge("sweep_last_duration_seconds", "How long the latest sweep took.", s.LastTook.Seconds())
	}
}

func (out scrape) audit(log *audit.Log) {
	s := log.Stats()
	out.gauge("audit_writable", "Whether the audit log can be written.", truth(log.Ready() == nil))
	out.gauge("audit_queue_records", "Decisions that are not yet on disk.", float64(s.Queued))
	out.counter("audit_write_failures_total", "Failed writes of the audit log.", s.WriteFailures)
	for _, sink := range s.Sinks {
		out.gauge("audit_sink_lag_records", "Records that a sink has yet to receive.", float64(sink.Lag), "sink", sink.Name)
		out.counter("audit_sink_failures_total", "Failed deliveries to a sink.", sink.Failures, "sink", sink.Name)
	}
}

// store leaves out what it cannot read, rather than report a 0.
func (out scrape) store(store *storage.Store) {
	s := store.Stats()
	const commits = "Transactions of the store."
	out.counter("store_commits_total", commits, s.Commits, "result", "success")
	out.counter("store_commits_total", commits, s.FailedCommits, "result", "failure")
	out.counter("store_updates_total", "Writes that shared those transactions.", s.Updates)

	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	if size, err := store.Size(ctx); err == nil {
		out.gauge("store_size_bytes", "What the store takes on disk.", float64(size))
	}
	var counts storage.Counts
	err := store.View(ctx, func(r *storage.Reader) (err error) {
		counts, err = r.Counts()
		return err
	})
	if err == nil {
		out.gauge("store_nodes", "Stored nodes.", float64(counts.Live), "state", "live")
		out.gauge("store_nodes", "Stored nodes.", float64(counts.Deleted), "state", "deleted")
		out.gauge("store_edges", "Stored edges.", float64(counts.Edges))
	}
}

// scrape sends samples. Their labels are names and values in turn.
type scrape chan<- prometheus.Metric

func (out scrape) gauge(name, help string, value float64, labels ...string) {
	out.send(prometheus.GaugeValue, name, help, value, labels)
}

func (out scrape) counter(name, help string, value uint64, labels ...string) {
	out.send(prometheus.CounterValue, name, help, float64(value), labels)
}

func (out scrape) send(kind prometheus.ValueType, name, help string, value float64, pairs []string) {
	labels := prometheus.Labels{}
	for i := 0; i+1 < len(pairs); i += 2 {
		labels[pairs[i]] = pairs[i+1]
	}
	desc := prometheus.NewDesc("cortex_"+name, help, nil, labels)
	sample, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		sample = prometheus.NewInvalidMetric(desc, err)
	}
	out <- sample
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
