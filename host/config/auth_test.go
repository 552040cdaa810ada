package config

import (
	"strings"
	"testing"
)

func TestTokensInTheClearAreWarnedOf(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(*Config)
		want bool
	}{
		"as it is":       {func(*Config) {}, true},
		"on loopback":    {func(c *Config) { c.Server.HTTPAddr = "localhost:0" }, false},
		"with TLS":       {func(c *Config) { c.Server.TLS.CertFile = "host.pem" }, false},
		"behind a proxy": {func(c *Config) { c.Auth.TrustedProxy = true }, false},
	} {
		cfg := Default()
		cfg.Auth.Mode, cfg.Server.HTTPAddr = AuthToken, ":0"
		c.edit(cfg)
		if got := cfg.Warnings(); strings.Contains(strings.Join(got, "\n"), "in the clear") != c.want {
			t.Errorf("%s: %q", name, got)
		}
	}
}
