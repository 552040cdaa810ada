package cli

import (
	"cmp"
	"context"
	"errors"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/host"
	"github.com/cortex-host/cortex/host/config"
)

func init() { register("", serveHostCommand) }

func serveHostCommand(a *app) *cobra.Command {
	var grpcAddr, httpAddr string
	var ephemeral bool
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the host",
		Long: `Run the host. SIGTERM or Ctrl-C lets the calls in flight finish and flushes the log;
SIGHUP makes it look at its config and policy files at once.`,
		Example: "cortex serve\ncortex serve --config /etc/cortex/cortex.toml\ncortex serve --ephemeral --grpc-addr 127.0.0.1:0 --http-addr 127.0.0.1:0",
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := a.config()
			if err != nil {
				return err
			}
			cfg.Server.GRPCAddr = cmp.Or(grpcAddr, cfg.Server.GRPCAddr)
			cfg.Server.HTTPAddr = cmp.Or(httpAddr, cfg.Server.HTTPAddr)
			return a.serve(cmd.Context(), cfg, ephemeral)
		},
	}
	cmd.Flags().StringVar(&grpcAddr, "grpc-addr", "", "listen for gRPC on this `address`; port 0 picks a free one (default 127.0.0.1:9090)")
	cmd.Flags().StringVar(&httpAddr, "http-addr", "", "listen for HTTP on this `address` (default 127.0.0.1:9091)")
	cmd.Flags().BoolVar(&ephemeral, "ephemeral", false, "start with an empty store, and drop it at the end")
	return cmd
}

func (a *app) serve(ctx context.Context, cfg *config.Config, ephemeral bool) error {
	// Caught from the start, because by default a SIGHUP ends the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)

	log := host.NewLogger(cfg.Log, a.stderr)
	h, err := host.Open(ctx, cfg, host.Options{Ephemeral: ephemeral, Logger: log, Version: binaryVersion()})
	if err != nil {
		return err
	}
	// An ephemeral host must not draw the commands that are meant for the store's own.
	if other := announced(cfg); ephemeral && other != h.GRPCAddr() && answers(other) {
		log.Warn("another host serves this data directory, so commands need --addr to reach this one")
	} else {
		defer announce(filepath.Join(cfg.Server.DataDir, addressFile), h.GRPCAddr(), log)()
	}
	if !log.IsInfo() {
		// Whoever waits for the addresses needs them at any log level.
		loud := host.NewLogger(config.Log{Level: "info", Format: cfg.Log.Format}, a.stderr)
		loud.Info("serving", "grpc_addr", h.GRPCAddr(), "http_addr", h.HTTPAddr())
	}

	ctx, stop := context.WithCancel(ctx)
	var reloads sync.WaitGroup
	reloads.Go(func() {
		for {
			select {
			case <-hangups:
				_ = h.Reload(ctx) // the host logs each file that it refuses
			case <-ctx.Done():
				return
			}
		}
	})
	err = h.Serve(ctx)
	stop()
	reloads.Wait()
	return errors.Join(err, h.Close())
}

// announce leaves the address where other commands look for it, so that they
// follow --grpc-addr and port 0.
func announce(path, addr string, log hclog.Logger) (withdraw func()) {
	text := addr + "\n"
	// A host on PostgreSQL may have had no other use for the directory.
	if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		log.Warn("other commands will need --addr", "error", err)
	}
	return func() {
		// Hosts on PostgreSQL can share a data directory.
		if now, err := os.ReadFile(path); err == nil && string(now) == text {
			_ = os.Remove(path) // a stale address is noticed when it is dialed
		}
	}
}
