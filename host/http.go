package host

import (
	"net/http"

	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/host/internal/console"
	"github.com/cortex-host/cortex/host/internal/httpapi"
	"github.com/cortex-host/cortex/host/internal/metrics"
)

// newHTTPHandler returns all of the HTTP listener. The console calls the host
// through conn.
func (h *Host) newHTTPHandler(conn grpc.ClientConnInterface) http.Handler {
	logger := h.opts.Logger.Named("http")
	return httpapi.New(httpapi.Options{
		Auth: h.cfg.Auth, Identity: h.identity, Gate: h.gate, Log: h.log, Ready: h.ready, Logger: logger,
		Console:    console.New(console.Options{Conn: conn, Now: h.opts.Now, Logger: logger}),
		Instrument: h.metrics.Instrument,
		Metrics: h.metrics.Handler(metrics.Sources{
			Version: h.opts.Version, Store: h.store, Log: h.log, Registry: h.registry, Sweeper: h.sweeper,
			Identity: h.identity, Grants: h.grants, Ready: h.ready, Logger: logger,
		}),
	})
}
