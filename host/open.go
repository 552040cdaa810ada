package host

import (
	"cmp"
	"context"
	"path/filepath"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/host/internal/grants"
	"github.com/cortex-host/cortex/host/internal/graph"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/host/internal/metrics"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/host/internal/retention"
	"github.com/cortex-host/cortex/host/internal/security"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/storage"
)

// storageOptions says where a config's store is and what opens it.
func storageOptions(cfg *config.Config, opts Options) (storage.Options, error) {
	opts = opts.withDefaults()
	key, err := storage.KeyFromEnv(opts.Getenv)
	o := storage.Options{
		Dir: cfg.Server.DataDir, Ephemeral: opts.Ephemeral,
		Encryption: cfg.Security.Encryption, Key: key,
		MaxStaleness:  cfg.Storage.MaxStaleness.Std(),
		UpgradeRecord: audit.UpgradeRecord(opts.Now),
		KeyRecord:     security.KeyRecord(opts.Now),
		Now:           opts.Now, Logger: opts.Logger.Named("storage"),
	}
	if !opts.Ephemeral {
		o.URL = cmp.Or(opts.Getenv("CORTEX_DATABASE_URL"), cfg.Storage.URL)
	}
	return o, err
}

func (h *Host) openStore(ctx context.Context) error {
	o, err := storageOptions(h.cfg, h.opts)
	if err != nil {
		return err
	}
	if h.store, err = storage.Open(ctx, o); err != nil {
		return err
	}
	h.onClose(h.store.Close)

	h.log, err = audit.Open(ctx, audit.Options{
		Store: h.store, Config: h.cfg.Audit, Sinks: h.opts.Sinks, Now: h.opts.Now, Logger: h.opts.Logger.Named("audit"),
	})
	if err != nil {
		return err
	}
	closing := context.WithoutCancel(ctx)
	h.onClose(func() error { return h.log.Close(closing) })
	h.reads = graph.NewReads(h.store)
	h.onClose(func() error { return h.reads.Flush(closing) })
	return nil
}

func (h *Host) openPolicies(ctx context.Context) (err error) {
	logger := h.opts.Logger.Named("plugins")
	runtime := sandbox.NewRuntime(sandbox.Options{
		CacheDir: cmp.Or(h.cfg.Plugins.CacheDir, filepath.Join(h.cfg.Server.DataDir, "cache")), Logger: logger,
	})
	h.onClose(func() error { runtime.Close(); return nil })
	h.registry, err = registry.Open(ctx, registry.Options{
		Config: h.cfg, Store: h.store, Log: h.log, Runtime: runtime, Now: h.opts.Now, Logger: logger,
	})
	if err != nil {
		return err
	}
	h.onClose(func() error { h.registry.Close(); return nil })
	for _, warning := range h.registry.Config().Warnings() {
		h.opts.Logger.Warn(warning)
	}
	return nil
}

func (h *Host) openAccess(context.Context) error {
	now, logger := h.opts.Now, h.opts.Logger
	location, err := h.cfg.Server.Location()
	if err != nil {
		return err
	}
	token, err := identity.OperatorToken(h.cfg.Server.DataDir, h.opts.Getenv("CORTEX_OPERATOR_TOKEN"))
	if err != nil {
		return err
	}
	h.identity, err = identity.New(identity.Options{
		Store: h.store, Log: h.log, Auth: h.cfg.Auth, OperatorToken: token, FileRoles: h.registry.FileRoles,
		Now: now, Logger: logger.Named("identity"),
	})
	if err != nil {
		return err
	}
	if h.grants, err = grants.New(grants.Options{Store: h.store, Log: h.log, Now: now, Logger: logger.Named("grants")}); err != nil {
		return err
	}
	h.sweeper = retention.New(retention.Options{
		Store: h.store, Log: h.log, Registry: h.registry, Reads: h.reads, Now: now, Logger: logger.Named("retention"),
		Chores: []func(context.Context) error{h.identity.Expire, h.grants.Expire, h.log.Sweep},
	})
	h.metrics = metrics.New()
	h.gate = gate.New(gate.Options{
		Registry: h.registry, Log: h.log, Grants: h.grants, Identity: h.identity,
		Location: location, Now: now, Observe: h.metrics.Decision, Logger: logger.Named("gate"),
	})
	return nil
}
