// Package httpapi is the HTTP listener: health, readiness and AuthZEN, and
// the guards that keep web pages out of them. It mounts the metrics and the
// console without knowing them. It may import abi, config, identity, audit and gate.
package httpapi

import (
	"io"
	"net/http"
	"strings"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/host/internal/identity"
)

// Options are the parts that the listener needs. Metrics, Console and
// Instrument may be nil.
type Options struct {
	Auth     config.Auth
	Identity *identity.Service
	Gate     *gate.Gate
	Log      *audit.Log
	// Ready fails unless the policies are loaded and the log is writable.
	Ready   func() error
	Metrics http.Handler
	Console http.Handler
	// Instrument wraps each AuthZEN endpoint, to count its requests.
	Instrument func(endpoint string, next http.Handler) http.Handler
	Logger     hclog.Logger
}

type api struct{ Options }

// New returns the handler of every path.
func New(o Options) http.Handler {
	a := &api{o}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { sendText(w, "ok") })
	mux.HandleFunc("GET /readyz", a.readyz)
	mux.HandleFunc("GET "+metadataPath, metadata)
	for path, handler := range map[string]http.Handler{evaluationPath: a.authZEN(a.evaluation), evaluationsPath: a.authZEN(a.evaluations)} {
		if o.Instrument != nil {
			handler = o.Instrument(path, handler)
		}
		mux.Handle("POST "+path, handler)
	}
	if o.Metrics != nil {
		mux.Handle("GET /metrics", o.Metrics)
	}
	return a.guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The console is not a "/" pattern, which would hide the API's 405s.
		if o.Console != nil && !reserved(r.URL.Path) {
			o.Console.ServeHTTP(w, r)
			return
		}
		mux.ServeHTTP(w, r)
	}))
}

func reserved(path string) bool {
	return path == "/healthz" || path == "/readyz" || path == "/metrics" ||
		strings.HasPrefix(path, "/access/v1/") || strings.HasPrefix(path, "/.well-known/")
}

// readyz keeps the cause from strangers: it can name paths and database hosts.
func (a *api) readyz(w http.ResponseWriter, _ *http.Request) {
	if a.Ready() != nil {
		http.Error(w, "not ready: `cortex status` and the host's log say why", http.StatusServiceUnavailable)
		return
	}
	sendText(w, "ready")
}

func sendText(w http.ResponseWriter, line string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = io.WriteString(w, line+"\n") // nobody is left to tell
}
