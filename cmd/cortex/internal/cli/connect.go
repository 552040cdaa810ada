package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/sdk/client"
)

// addressFile, in the data directory, holds the gRPC address while `serve` runs.
const addressFile = "grpc.addr"

// stub connects and returns a generated client:
// stub(a, cortexv1.NewAuditServiceClient).
func stub[T any](a *app, newClient func(grpc.ClientConnInterface) T) (T, error) {
	c, err := a.client()
	if err != nil {
		var none T
		return none, err
	}
	return newClient(c.Conn()), nil
}

// client returns the connection to the host. The app closes it.
func (a *app) client() (*client.Client, error) {
	if a.dialed != nil {
		return a.dialed, nil
	}
	cfg, err := a.clientConfig()
	if err != nil {
		return nil, err
	}
	if a.dialed, err = a.dial(cfg); err == nil && a.anonymous != "" {
		a.notef("cortex: calling as an agent without an id, because %s. Pass --agent, --token, or the host's --data-dir or --config.", a.anonymous)
	}
	return a.dialed, err
}

// dial looks up the address and the token as they are now.
func (a *app) dial(cfg *config.Config) (*client.Client, error) {
	a.anonymous = ""
	a.target = dialable(cmp.Or(a.addr.get(), announced(cfg), cfg.Server.GRPCAddr))
	local := onThisMachine(a.target)
	token, err := a.bearer(cfg, local)
	if err != nil {
		return nil, err
	}
	secure, err := a.tlsConfig(cfg, local)
	if err != nil {
		return nil, err
	}
	options := []client.Option{client.WithAgent(a.agent.get()), client.WithToken(token), client.WithReason(a.reason), client.WithTLS(secure)}
	if a.plaintext || local {
		options = append(options, client.WithPlaintext())
	}
	c, err := client.Dial(a.target, options...)
	if errors.Is(err, client.ErrPlaintextToken) {
		return nil, usagef("%w: pass --tls or --tls-ca, or --plaintext if something else encrypts it", err)
	} else if err != nil {
		return nil, usageError{err}
	}
	return c, nil
}

// clientConfig does without a broken config if the host can be found anyway. A
// host outlives a bad edit of its file, and that is when `status` is wanted.
func (a *app) clientConfig() (*config.Config, error) {
	cfg, err := a.config()
	if err == nil || errors.Is(err, os.ErrNotExist) {
		return cfg, err
	}
	cfg = config.Default()
	cfg.Server.DataDir = cmp.Or(a.dataDir.get(), filepath.Join(filepath.Dir(a.configPath()), cfg.Server.DataDir))
	if a.addr.get() == "" && announced(cfg) == "" {
		return nil, fmt.Errorf("%w\nTo reach a running host without this file, pass its --data-dir", err)
	}
	a.notef("cortex: going on without the config: %v", err)
	return cfg, nil
}

// hostRunning tells a command that also works on a stopped store which way to
// go. It is true if an address was given, or a host serves the data directory.
func (a *app) hostRunning() bool {
	if a.addr.get() != "" {
		return true
	}
	cfg, err := a.config()
	return err == nil && answers(announced(cfg))
}

// answers checks an announced address, which a killed host leaves behind.
func answers(addr string) bool {
	if addr == "" {
		return false
	}
	conn, err := net.DialTimeout("tcp", dialable(addr), 2*time.Second)
	if err != nil {
		return false
	}
	_ = conn.Close() // nothing was written
	return true
}

func announced(cfg *config.Config) string {
	addr, _ := os.ReadFile(filepath.Join(cfg.Server.DataDir, addressFile)) // without it, the config says where
	return strings.TrimSpace(string(addr))
}

// bearer picks the token to send. The operator's is never sent for an agent,
// and leaves this machine only when the user passes it on purpose: neither a
// mistyped --addr nor a stray cortex.toml may carry it off.
func (a *app) bearer(cfg *config.Config, local bool) (string, error) {
	path := filepath.Join(cfg.Server.DataDir, "operator.token")
	operator, readErr := strings.TrimSpace(os.Getenv("CORTEX_OPERATOR_TOKEN")), error(nil)
	if operator == "" {
		var stored []byte
		stored, readErr = os.ReadFile(path)
		operator = strings.TrimSpace(string(stored))
	}
	token := strings.TrimSpace(a.token.get())
	switch {
	case a.agent.given() && token == operator:
		return "", nil
	case a.agent.given() || a.token.given() || a.tlsCert.given():
		return token, nil
	case !local:
		a.anonymous = "the operator token is not sent unasked to " + a.target + ", which is not an address of this machine"
		return "", nil
	case errors.Is(readErr, os.ErrNotExist):
		a.anonymous = path + " does not exist"
		return "", nil
	case readErr != nil:
		return "", fmt.Errorf("cannot read the operator token: %w; pass --agent or --token, or run as the host's user", readErr)
	}
	return operator, nil
}

// dialable turns an address that listens everywhere into one that reaches it.
func dialable(addr string) string {
	host, port, err := net.SplitHostPort(addr)
	if ip, _ := netip.ParseAddr(host); err == nil && (host == "" || ip.IsUnspecified()) {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return addr
}

// onThisMachine looks up no name, since the answer could change before the dial.
func onThisMachine(addr string) bool {
	host, _, _ := net.SplitHostPort(addr) // Dial reports a bad address
	ip := net.ParseIP(host)
	if strings.EqualFold(host, "localhost") || ip.IsLoopback() {
		return true
	}
	own, _ := net.InterfaceAddrs() // unknown counts as foreign
	for _, candidate := range own {
		if network, ok := candidate.(*net.IPNet); ok && network.IP.Equal(ip) {
			return true
		}
	}
	return false
}

// connectionHint names the remedy for a call that did not get through.
func (a *app) connectionHint(err error) string {
	// The host's own errors carry details, and gRPC's do not.
	if s := status.Convert(err); s.Code() != codes.Unavailable || len(s.Details()) > 0 {
		return ""
	}
	switch text := err.Error(); {
	case strings.Contains(text, "Error while dialing"):
		return fmt.Sprintf("No host answers at %s. Start one with `cortex serve`, or point --addr, --config or --data-dir at yours.", a.target)
	case strings.Contains(text, "authentication handshake failed"):
		return "The TLS handshake failed. Check --tls-ca and --tls-server-name, or pass --plaintext if the host has no TLS."
	}
	return fmt.Sprintf("The connection to %s broke. Check that the host runs and that this is its gRPC address. If the host uses TLS, pass --tls or --tls-ca.", a.target)
}
