// Package console is the operator's web console: pages rendered on the server,
// with no script. It has no power of its own, and reaches the host only through
// the gRPC services, with the token that the operator typed. It may import
// abi/cortexv1, config and notation.
package console

import (
	"embed"
	"net/http"
	"time"

	"github.com/hashicorp/go-hclog"
	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

//go:embed pages static
var files embed.FS

const (
	contentPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
	maxForm       = 64 << 10
)

// Options are the parts that the console needs; all are required.
type Options struct {
	// Conn leads to the host's services, through the same checks as any client's.
	Conn   grpc.ClientConnInterface
	Now    func() time.Time
	Logger hclog.Logger
}

type console struct {
	now      func() time.Time
	logger   hclog.Logger
	sessions sessions

	host     cortexv1.HostServiceClient
	audit    cortexv1.AuditServiceClient
	plugins  cortexv1.PluginServiceClient
	checks   cortexv1.CheckServiceClient
	roles    cortexv1.RoleServiceClient
	grants   cortexv1.GrantServiceClient
	requests cortexv1.RequestServiceClient
}

// New returns the handler of the console's pages.
func New(o Options) http.Handler {
	c := &console{
		now: o.Now, logger: o.Logger,
		host:     cortexv1.NewHostServiceClient(o.Conn),
		audit:    cortexv1.NewAuditServiceClient(o.Conn),
		plugins:  cortexv1.NewPluginServiceClient(o.Conn),
		checks:   cortexv1.NewCheckServiceClient(o.Conn),
		roles:    cortexv1.NewRoleServiceClient(o.Conn),
		grants:   cortexv1.NewGrantServiceClient(o.Conn),
		requests: cortexv1.NewRequestServiceClient(o.Conn),
	}
	mux := http.NewServeMux()
	mux.Handle("GET /static/{file}", http.FileServerFS(files))
	mux.HandleFunc("POST /login", c.login)
	mux.Handle("GET /login", http.RedirectHandler("/", http.StatusSeeOther))
	mux.Handle("POST /logout", c.signedIn(c.logout))

	mux.Handle("GET /{$}", c.page("overview", c.overview))
	mux.Handle("GET /audit", c.page("audit", c.auditList))
	mux.Handle("GET /audit/{id}", c.page("record", c.auditRecord))
	mux.Handle("POST /audit/verify", c.action("/audit", c.verify))
	mux.Handle("GET /policies", c.page("policies", c.policies))
	mux.Handle("POST /policies/promote", c.action("/policies", c.promote))
	mux.Handle("POST /policies/discard", c.action("/policies", c.discard))
	mux.Handle("POST /policies/rollback", c.action("/policies", c.rollback))
	mux.Handle("GET /access", c.page("access", c.access))
	mux.Handle("POST /access", c.page("access", c.access))
	mux.Handle("POST /access/answer", c.action("/access", c.answer))
	mux.Handle("POST /access/revoke", c.action("/access", c.revoke))

	// This covers the login form too, which has no session to hold a CSRF token.
	protected := http.NewCrossOriginProtection().Handler(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("Referrer-Policy", "same-origin")
		w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
		r.Body = http.MaxBytesReader(w, r.Body, maxForm)
		protected.ServeHTTP(w, r)
	})
}
