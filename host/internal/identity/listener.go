package identity

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/cortex-host/cortex/host/config"
)

// CheckListener refuses an address on which strangers could name themselves
// by a header.
func CheckListener(auth config.Auth, addr string) error {
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return fmt.Errorf("cannot listen on %q: write it as HOST:PORT", addr)
	}
	if auth.Mode != config.AuthHeader || auth.TrustedProxy || Loopback(host) {
		return nil
	}
	return fmt.Errorf(`refusing to listen on %s: [auth] mode = "header" believes any caller's agent header, so it listens only on loopback. `+
		`Use a loopback address, or set mode = "token", or set trusted_proxy = true if only a proxy that sets the header can reach this address`, addr)
}

// Loopback reports whether a host name or address can only mean this machine.
// It asks no resolver, whose answers are not ours to trust.
func Loopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	if err != nil {
		return strings.EqualFold(host, "localhost")
	}
	return ip.IsLoopback()
}
