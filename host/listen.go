package host

import (
	"cmp"
	"context"
	"fmt"
	"net"

	"github.com/cortex-host/cortex/host/internal/identity"
)

func (h *Host) checkListeners(context.Context) (err error) {
	h.tls, err = identity.ServerTLS(h.cfg.Server.TLS)
	return cmp.Or(err,
		identity.CheckListener(h.cfg.Auth, h.cfg.Server.GRPCAddr),
		identity.CheckListener(h.cfg.Auth, h.cfg.Server.HTTPAddr))
}

func (h *Host) listen(ctx context.Context) (err error) {
	if h.grpcListener, err = h.bind(ctx, "grpc", h.cfg.Server.GRPCAddr); err != nil {
		return err
	}
	h.httpListener, err = h.bind(ctx, "http", h.cfg.Server.HTTPAddr)
	return err
}

func (h *Host) bind(ctx context.Context, name, addr string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --%s-addr or [server] %s_addr", err, name, name)
	}
	h.onClose(func() error {
		_ = listener.Close() // its server has closed it already, if there was one
		return nil
	})
	return listener, nil
}
