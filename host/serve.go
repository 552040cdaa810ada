package host

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/cortex-host/cortex/host/internal/console"
)

// Serve answers requests and sweeps until ctx ends or the host is closed. It
// then lets the calls in flight finish, for at most [server] drain_timeout.
// Call it once.
func (h *Host) Serve(ctx context.Context) error {
	h.serving.Lock()
	defer h.serving.Unlock()
	select {
	case <-h.stopped:
		return nil
	default:
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)

	var secure []grpc.ServerOption
	if h.tls != nil {
		secure = append(secure, grpc.Creds(credentials.NewTLS(h.tls.Clone())))
	}
	// The console is a client like any other, of a server that has no port.
	outer, inner, pipe := h.newGRPCServer(ctx, secure...), h.newGRPCServer(ctx, console.BrowserAsPeer()), bufconn.Listen(256<<10)
	conn, err := grpc.NewClient("passthrough:///console", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) }))
	if err != nil {
		return err
	}
	web := &http.Server{
		Handler: h.newHTTPHandler(conn), TLSConfig: h.tls.Clone(),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, IdleTimeout: 2 * time.Minute,
		ErrorLog: h.opts.Logger.Named("http").StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Debug}),
	}

	group.Go(func() error { return unlessStopped(outer.Serve(h.grpcListener)) })
	group.Go(func() error { return unlessStopped(inner.Serve(pipe)) })
	group.Go(func() error {
		if h.tls != nil {
			return unlessStopped(web.ServeTLS(h.httpListener, "", ""))
		}
		return unlessStopped(web.Serve(h.httpListener))
	})
	group.Go(func() error { h.sweeper.Run(ctx); return nil })
	group.Go(func() error { h.reads.Run(ctx, h.opts.Logger); return nil })
	h.opts.Logger.Info("serving", "grpc_addr", h.GRPCAddr(), "http_addr", h.HTTPAddr(),
		"access", h.registry.Config().Access.Mode, "auth", h.cfg.Auth.Mode, "encryption", h.store.Encrypted())

	select {
	case <-ctx.Done():
	case <-h.stopped:
		stop()
	}
	h.opts.Logger.Info("draining")
	patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), h.cfg.Server.DrainTimeout.Std())
	defer cancel()
	group.Go(func() error { drain(patience, outer); return nil })
	if web.Shutdown(patience) != nil {
		_ = web.Close() // out of patience, and nothing is left to do about it
	}
	err = conn.Close()
	drain(patience, inner)
	return errors.Join(err, group.Wait())
}

// drain stops a server gracefully, or by force once patience ends.
func drain(patience context.Context, server *grpc.Server) {
	defer context.AfterFunc(patience, server.Stop)()
	server.GracefulStop()
}

func unlessStopped(err error) error {
	if errors.Is(err, grpc.ErrServerStopped) || errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}
