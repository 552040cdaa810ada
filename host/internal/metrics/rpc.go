package metrics

import (
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// otherMethod stands for whatever is not an RPC of ours, since a caller
// chooses the name that it calls.
const otherMethod = "other"

// methodSeries makes each series at its first use, so that a scrape is not
// mostly zeros.
type methodSeries struct {
	counts  [codes.Unauthenticated + 1]func() prometheus.Counter
	seconds func() prometheus.Observer
}

// newMethodSeries returns the series by gRPC's full method name.
func newMethodSeries(with promauto.Factory) map[string]*methodSeries {
	counts := with.NewCounterVec(prometheus.CounterOpts{
		Name: "cortex_rpc_requests_total", Help: "Finished gRPC calls, by status code.",
	}, []string{"method", "code"})
	seconds := with.NewHistogramVec(prometheus.HistogramOpts{
		Name: "cortex_rpc_duration_seconds", Help: "Time to finish a gRPC call, or a whole stream.", Buckets: requestBuckets,
	}, []string{"method"})

	methods := map[string]*methodSeries{}
	add := func(name string) {
		label := strings.TrimPrefix(name, "/cortex.v1.")
		series := &methodSeries{seconds: sync.OnceValue(func() prometheus.Observer { return seconds.WithLabelValues(label) })}
		for code := range series.counts {
			series.counts[code] = sync.OnceValue(func() prometheus.Counter { return counts.WithLabelValues(label, codes.Code(code).String()) })
		}
		methods[name] = series
	}
	add(otherMethod)
	protoregistry.GlobalFiles.RangeFilesByPackage("cortex.v1", func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				add("/" + string(service.FullName()) + "/" + string(service.Methods().Get(j).Name()))
			}
		}
		return true
	})
	return methods
}

// RPC counts a finished gRPC call.
func (m *Metrics) RPC(fullMethod string, code codes.Code, took time.Duration) {
	series := m.methods[fullMethod]
	if series == nil {
		series = m.methods[otherMethod]
	}
	if code > codes.Unauthenticated {
		code = codes.Unknown
	}
	series.counts[code]().Inc()
	series.seconds().Observe(took.Seconds())
}
