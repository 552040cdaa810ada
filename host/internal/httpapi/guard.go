package httpapi

import (
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/identity"
)

// guard keeps web pages out. A page that the operator has open can send
// requests to loopback, where header mode believes anyone; and a browser
// presents a client certificate for whichever page asks.
func (a *api) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Cache-Control", "no-store")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		if id := r.Header.Get("X-Request-ID"); id != "" {
			h.Set("X-Request-ID", id)
		}

		switch name := hostName(r.Host); {
		case !a.knownHost(name):
			http.Error(w, fmt.Sprintf("this host does not answer to the name %q: add it to [auth] allowed_hosts", name), http.StatusForbidden)
		case fromAnotherPage(r):
			http.Error(w, "requests from other web pages are refused", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hostName(hostPort string) string {
	return strings.TrimSuffix((&url.URL{Host: hostPort}).Hostname(), ".")
}

// knownHost stops DNS rebinding, by which a page points its own name at this
// machine and so becomes the same origin.
func (a *api) knownHost(name string) bool {
	listed := func(allowed string) bool { return strings.EqualFold(hostName(allowed), name) }
	if identity.Loopback(name) || slices.ContainsFunc(a.Auth.AllowedHosts, listed) {
		return true
	}
	if a.Auth.Mode == config.AuthHeader && !a.Auth.TrustedProxy {
		return false
	}
	// Probes and scrapers come by address, which cannot be rebound.
	if _, err := netip.ParseAddr(name); err == nil {
		return true
	}
	return a.Auth.Mode == config.AuthToken && len(a.Auth.AllowedHosts) == 0
}

// fromAnotherPage differs from http.CrossOriginProtection, which lets every
// GET pass: here only a followed link does.
func fromAnotherPage(r *http.Request) bool {
	switch r.Header.Get("Sec-Fetch-Site") {
	case "same-origin", "none":
		return false
	case "": // an old browser, or no browser
		origin := r.Header.Get("Origin")
		if origin == "" {
			return false
		}
		u, err := url.Parse(origin)
		return err != nil || !strings.EqualFold(u.Host, r.Host)
	}
	return r.Method != http.MethodGet || r.Header.Get("Sec-Fetch-Dest") != "document"
}
