// Package client is the Go client of a Cortex host's gRPC API. It imports
// abi/cortexv1 and gRPC, and nothing of the host.
//
// Errors from the host are gRPC statuses: read them with status.Code.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// maxAnswer lifts gRPC's 4 MiB default, which a page of large bodies exceeds.
const maxAnswer = 256 << 20

// ErrPlaintextToken is Dial's refusal to send a token unencrypted to an
// address that is not loopback.
var ErrPlaintextToken = errors.New("a token would cross the network unencrypted")

// Client is a connection to one host, as one caller. It is safe to share.
type Client struct {
	conn  *grpc.ClientConn
	graph cortexv1.GraphServiceClient
}

// An Option says who calls, or how to reach the host.
type Option func(*settings)

type settings struct {
	agent, token, reason string
	tls                  *tls.Config
	plaintext            bool
}

// WithAgent names the calling agent. A host in header mode takes it on trust.
func WithAgent(id string) Option { return func(s *settings) { s.agent = id } }

// WithToken sends a bearer token: an agent's, or the operator's.
func WithToken(token string) Option { return func(s *settings) { s.token = token } }

// WithReason gives the audit log a why for each call that has none in its Labels.
func WithReason(reason string) Option { return func(s *settings) { s.reason = reason } }

// WithTLS encrypts the connection. A certificate in config can be the identity.
func WithTLS(config *tls.Config) Option { return func(s *settings) { s.tls = config } }

// WithPlaintext allows a token without TLS beyond loopback, for a network that
// something else encrypts, such as a service mesh.
func WithPlaintext() Option { return func(s *settings) { s.plaintext = true } }

// Dial returns a Client for the host at addr (host:port). It connects at the
// first call, and again whenever the connection breaks.
func Dial(addr string, options ...Option) (*Client, error) {
	var s settings
	for _, apply := range options {
		apply(&s)
	}
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, fmt.Errorf("the address %q is not host:port, such as 127.0.0.1:9090", addr)
	}
	if !fitsHeader(s.agent) {
		return nil, fmt.Errorf("the agent id %q must be printable ASCII", s.agent)
	}
	if !fitsHeader(s.token) {
		return nil, errors.New("the token must be printable ASCII on one line")
	}
	transport, err := s.transport(host)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", addr, err)
	}
	conn, err := grpc.NewClient("passthrough:///"+addr,
		grpc.WithTransportCredentials(transport),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxAnswer)),
		grpc.WithUnaryInterceptor(s.unary),
		grpc.WithStreamInterceptor(s.stream),
	)
	if err != nil {
		return nil, err
	}
	return &Client{conn: conn, graph: cortexv1.NewGraphServiceClient(conn)}, nil
}

// Conn returns the connection, on which any generated stub calls as this
// Client does: cortexv1.NewAuditServiceClient(c.Conn()).
func (c *Client) Conn() *grpc.ClientConn { return c.conn }

// Close ends the connection and the calls on it.
func (c *Client) Close() error { return c.conn.Close() }

func (s *settings) transport(host string) (credentials.TransportCredentials, error) {
	if s.tls != nil {
		return credentials.NewTLS(s.tls), nil
	}
	if s.token != "" && !s.plaintext && !isLoopback(host) {
		return nil, ErrPlaintextToken
	}
	return insecure.NewCredentials(), nil
}

func (s *settings) unary(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	return invoke(s.withHeaders(ctx), method, req, reply, conn, opts...)
}

func (s *settings) stream(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	return open(s.withHeaders(ctx), desc, conn, method, opts...)
}

func isLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

func fitsHeader(value string) bool {
	return !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r > '~' })
}
