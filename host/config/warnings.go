package config

import (
	"fmt"
	"strings"
)

// Warnings tells of settings that are valid but protect less than they seem to.
func (c *Config) Warnings() []string {
	var warnings []string
	warnf := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	a, p := &c.Access, &c.Plugins
	namespaces := len(a.Namespaces) > 0 || p.Namespace.Module != "" || p.Namespace.Config != ""
	rbac := a.RolesFile != "" || p.RBAC.Module != "" || p.RBAC.Config != ""

	switch {
	case a.Enforcement == EnforcementOff:
		warnf(`ENFORCEMENT IS OFF: no request is checked against a policy`)
	case len(a.EnforceOnly) > 0:
		warnf(`ENFORCEMENT IS WEAKENED: denials hold only in %s, and elsewhere are logged and let through`, strings.Join(a.EnforceOnly, ", "))
	case a.Enforcement == EnforcementMonitor:
		warnf(`ENFORCEMENT IS WEAKENED: it is "monitor", so denials are logged and let through`)
	}
	if namespaces && a.Mode == ModeOpen {
		warnf(`namespaces are configured, but [access] mode is "open", so every agent reads and writes everything: set mode = "namespace"`)
	}
	if rbac && a.Mode != ModeRBAC {
		warnf(`roles or an rbac policy are configured, but [access] mode is %q, so only Check asks them: set mode = "rbac" to guard nodes too`, a.Mode)
	}
	if c.Auth.Mode == AuthHeader && c.Auth.TrustedProxy {
		warnf(`[auth] trusted_proxy is set: whoever reaches the listeners without passing the proxy can claim to be any agent`)
	}
	if c.Auth.Mode == AuthHeader && c.Server.TLS.ClientCAFile != "" {
		warnf(`client_ca_file is set, but [auth] mode is "header", so a caller without a certificate can still claim any id: set mode = "token"`)
	}
	if c.tokensInTheClear() {
		warnf(`token mode listens beyond loopback without TLS, so tokens cross the network in the clear: set [server.tls], or [auth] trusted_proxy = true if a proxy ends TLS`)
	}
	return warnings
}
