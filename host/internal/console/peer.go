package console

import (
	"context"
	"net"
	"net/http"
	"net/netip"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/tap"
)

const browserHeader = "x-cortex-console-peer"

// calling returns the context for calls on behalf of a browser's request.
func calling(r *http.Request, token string) context.Context {
	md := metadata.Pairs("authorization", "Bearer "+token, "x-correlation-id", "console", browserHeader, r.RemoteAddr)
	if reason := r.PostFormValue("reason"); reason != "" {
		md.Set("x-cortex-reason-bin", reason)
	}
	return metadata.NewOutgoingContext(r.Context(), md)
}

// BrowserAsPeer makes audit records name the browser's address, not the pipe
// between console and host. It believes a header, so it is only for a server
// that nothing but the console can reach.
func BrowserAsPeer() grpc.ServerOption {
	return grpc.InTapHandle(func(ctx context.Context, info *tap.Info) (context.Context, error) {
		for _, value := range info.Header.Get(browserHeader) {
			if addr, err := netip.ParseAddrPort(value); err == nil {
				return peer.NewContext(ctx, &peer.Peer{Addr: net.TCPAddrFromAddrPort(addr)}), nil
			}
		}
		return ctx, nil
	})
}
