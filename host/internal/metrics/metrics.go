// Package metrics offers the host's figures to Prometheus. The hot paths call
// a few hooks; all else is read from the components at a scrape. No label takes
// a caller's text. It may import any component, and is the only importer of the
// Prometheus client.
package metrics

import (
	"net/http"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cortex-host/cortex/abi"
)

// The buckets include 1, 5 and 10 ms, the latency budgets that alerts ask about.
var (
	decisionBuckets = []float64{1e-6, 2.5e-6, 5e-6, 1e-5, 2.5e-5, 1e-4, 2.5e-4, .001, .0025, .005, .01, .05, .25}
	requestBuckets  = []float64{1e-4, 2.5e-4, 5e-4, .001, .0025, .005, .01, .025, .1, .25, 1, 5, 30}
)

// Metrics belongs to one host, so that several can share a process. Its hooks
// are safe for concurrent use, and do not allocate.
type Metrics struct {
	registry        *prometheus.Registry
	methods         map[string]*methodSeries
	namespace, rbac slotSeries
	httpRequests    *prometheus.CounterVec
	httpSeconds     *prometheus.HistogramVec
}

type slotSeries struct {
	// counts is by effect, and then by whether it was enforced.
	counts  [abi.Deny + 1][2]prometheus.Counter
	seconds prometheus.Observer
}

// New returns hooks that count from now on.
func New() *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(m.registry)
	m.methods = newMethodSeries(with)

	counts := with.NewCounterVec(prometheus.CounterOpts{
		Name: "cortex_decisions_total", Help: "Logged decisions, after grants. A list is one.",
	}, []string{"slot", "effect", "enforced"})
	seconds := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "cortex_decision_duration_seconds", Help: "Time that the policies took over a decision.", Buckets: decisionBuckets,
	}, []string{"slot"})
	// Starting each series at 0 lets increase() see the first denial.
	for slot, series := range map[abi.Slot]*slotSeries{abi.SlotNamespace: &m.namespace, abi.SlotRBAC: &m.rbac} {
		series.seconds = seconds.WithLabelValues(string(slot))
		for effect := range series.counts {
			for enforced := range series.counts[effect] {
				series.counts[effect][enforced] = counts.WithLabelValues(string(slot), abi.Effect(effect).String(), strconv.FormatBool(enforced == 1))
			}
		}
	}

	m.httpRequests = with.NewCounterVec(prometheus.CounterOpts{
		Name: "cortex_authzen_requests_total", Help: "AuthZEN requests, by HTTP status.",
	}, []string{"endpoint", "code"})
	m.httpSeconds = with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "cortex_authzen_duration_seconds", Help: "Time to answer an AuthZEN request.", Buckets: requestBuckets,
	}, []string{"endpoint"})
	return m
}

// Decision counts a decision of the namespace or the rbac slot.
func (m *Metrics) Decision(slot abi.Slot, effect abi.Effect, enforced bool, took time.Duration) {
	series := &m.rbac
	if slot == abi.SlotNamespace {
		series = &m.namespace
	}
	counts := &series.counts[min(effect, abi.Deny)]
	if enforced {
		counts[1].Inc()
	} else {
		counts[0].Inc()
	}
	series.seconds.Observe(took.Seconds())
}

// Instrument counts and times an AuthZEN endpoint.
func (m *Metrics) Instrument(endpoint string, next http.Handler) http.Handler {
	label := prometheus.Labels{"endpoint": endpoint}
	return promhttp.InstrumentHandlerCounter(m.httpRequests.MustCurryWith(label),
		promhttp.InstrumentHandlerDuration(m.httpSeconds.MustCurryWith(label), next))
}

// Handler serves all the figures. Call it once.
func (m *Metrics) Handler(s Sources) http.Handler {
	m.registry.MustRegister(collector(s))
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{
		ErrorLog: s.Logger.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Error}),
		// A part that fails must not hide the figures that tell why.
		ErrorHandling:       promhttp.ContinueOnError,
		MaxRequestsInFlight: 4,
	})
}
