package config

import (
	"net"
	"strings"
)

// The values of Auth.Mode.
const (
	AuthHeader = "header"
	AuthToken  = "token"
)

// Auth is the [auth] section.
type Auth struct {
	Mode string `toml:"mode"`
	// TrustedProxy says that a proxy in front sets the agent header, which
	// lets header mode listen beyond loopback.
	TrustedProxy bool `toml:"trusted_proxy"`
	// AllowedHosts are the names, beside loopback, that an HTTP request's Host may have.
	AllowedHosts []string   `toml:"allowed_hosts"`
	RateLimits   RateLimits `toml:"rate_limits"`
}

// tokensInTheClear reports whether tokens reach the host over a network unencrypted.
func (c *Config) tokensInTheClear() bool {
	public := func(addr string) bool {
		host, _, _ := net.SplitHostPort(addr)
		return !strings.EqualFold(host, "localhost") && !net.ParseIP(host).IsLoopback()
	}
	return c.Auth.Mode == AuthToken && c.Server.TLS.CertFile == "" && !c.Auth.TrustedProxy && (public(c.Server.GRPCAddr) || public(c.Server.HTTPAddr))
}

func defaultAuth() Auth { return Auth{Mode: AuthHeader} }

func (a *Auth) check(k *checker) {
	k.word("auth.mode", &a.Mode, AuthHeader, AuthToken)
	k.names("auth.allowed_hosts", a.AllowedHosts)
	a.RateLimits.check(k)
}
