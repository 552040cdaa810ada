package hosttest

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials/insecure"
)

// OperatorToken returns the operator's token.
func (h *Host) OperatorToken() string {
	h.t.Helper()
	if token := h.Env["CORTEX_OPERATOR_TOKEN"]; token != "" {
		return token
	}
	token, err := os.ReadFile(filepath.Join(h.Config.Server.DataDir, "operator.token"))
	if err != nil {
		h.t.Fatal(err)
	}
	return strings.TrimSpace(string(token))
}

// Operator returns a connection on which every call is the operator's.
func (h *Host) Operator() *grpc.ClientConn { return h.Token(h.OperatorToken()) }

// Token returns a connection that presents a bearer token.
func (h *Host) Token(token string) *grpc.ClientConn { return h.conn("authorization", "Bearer "+token) }

// Agent returns a connection that names an agent, or nobody if id is empty.
func (h *Host) Agent(id string) *grpc.ClientConn { return h.conn("x-cortex-agent-id", id) }

func (h *Host) conn(name, value string) *grpc.ClientConn {
	key := header{name, value}
	if conn, ok := h.conns.Load(key); ok {
		return conn.(*grpc.ClientConn)
	}
	conn, err := grpc.NewClient("passthrough:///localhost",
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithPerRPCCredentials(key),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", *h.addr.Load())
		}))
	if err != nil {
		panic(err) // the arguments are constants
	}
	first, raced := h.conns.LoadOrStore(key, conn)
	if raced {
		_ = conn.Close()
	}
	return first.(*grpc.ClientConn)
}

// reconnect waits until no connection still believes that the host is down.
func (h *Host) reconnect() {
	for _, value := range h.conns.Range {
		conn := value.(*grpc.ClientConn)
		for state := conn.GetState(); state == connectivity.TransientFailure || state == connectivity.Connecting; state = conn.GetState() {
			conn.ResetConnectBackoff()
			if !conn.WaitForStateChange(h.t.Context(), state) {
				return
			}
		}
	}
}

func (h *Host) closeConns() {
	for key, conn := range h.conns.Range {
		_ = conn.(*grpc.ClientConn).Close()
		h.conns.Delete(key)
	}
}

// header is sent with every call, unless its value is empty.
type header struct{ name, value string }

func (c header) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	if c.value == "" {
		return map[string]string{}, nil
	}
	return map[string]string{c.name: c.value}, nil
}

func (header) RequireTransportSecurity() bool { return false }
