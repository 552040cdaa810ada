// Package hosttest starts a real host on loopback for a test or a benchmark.
// CORTEX_TEST_BACKEND=postgres and CORTEX_TEST_ENCRYPTION=1 run the same tests
// on those set-ups. It may import anything of the project but cmd.
package hosttest

import (
	"context"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host"
	"github.com/cortex-host/cortex/host/auditsink"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

// Options describes a host. The zero value is one with no config.
type Options struct {
	// Config is the text of cortex.toml, and Files are written beside it.
	Config string
	Files  map[string]string
	// Env is the host's whole environment, on top of what the set-up needs.
	Env map[string]string
	// Fixed ignores the CORTEX_TEST_ variables, for a test of one set-up.
	Fixed bool
	Now   func() time.Time
	Sinks map[string]auditsink.Sink
	// Edit changes the config after each load.
	Edit func(*config.Config)
}

// Host is a running host, which the test's end closes.
type Host struct {
	*host.Host
	// Dir holds cortex.toml and the data directory.
	Dir     string
	HTTPURL string
	Config  *config.Config
	// Env is the host's environment; a change counts from the next start.
	Env map[string]string

	t       testing.TB
	opts    Options
	encrypt bool
	log     logBuffer
	served  chan error
	// addr is where connections dial, which moves with each start.
	addr  atomic.Pointer[string]
	conns sync.Map
}

// Start starts a host, or fails the test.
func Start(t testing.TB, opts Options) *Host {
	t.Helper()
	h, err := Try(t, opts)
	if err != nil {
		t.Fatalf("start the host: %v", err)
	}
	return h
}

// Try is Start for a host that may refuse to.
func Try(t testing.TB, opts Options) (*Host, error) {
	t.Helper()
	keepStock(t)
	h := &Host{Dir: t.TempDir(), Env: map[string]string{}, t: t, opts: opts}
	if !opts.Fixed && os.Getenv("CORTEX_TEST_BACKEND") == "postgres" {
		h.Env["CORTEX_DATABASE_URL"] = pgtest.URL(t)
	}
	if h.encrypt = !opts.Fixed && os.Getenv("CORTEX_TEST_ENCRYPTION") == "1"; h.encrypt {
		h.Env["CORTEX_ENCRYPTION_KEY"] = storage.GenerateKey()
	}
	maps.Copy(h.Env, opts.Env)
	h.Write("cortex.toml", opts.Config)
	for name, text := range opts.Files {
		h.Write(name, text)
	}
	t.Cleanup(func() {
		h.closeConns()
		h.Stop()
		if t.Failed() {
			t.Logf("the host's log:\n%s", h.Log())
		}
	})
	return h, h.Resume()
}

// Write puts a file in Dir, by rename as an editor does.
func (h *Host) Write(name, text string) {
	h.t.Helper()
	path := filepath.Join(h.Dir, name)
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = os.WriteFile(path+".new", []byte(text), 0o600)
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	if err != nil {
		h.t.Fatal(err)
	}
}

// Resume starts a stopped host again.
func (h *Host) Resume() error {
	cfg, err := config.Load(filepath.Join(h.Dir, "cortex.toml"))
	if err != nil {
		return err
	}
	cfg.Server.GRPCAddr, cfg.Server.HTTPAddr = "127.0.0.1:0", "127.0.0.1:0"
	cfg.Security.Encryption = cfg.Security.Encryption || h.encrypt
	if cfg.Plugins.CacheDir == "" {
		cfg.Plugins.CacheDir = testkit.CacheDir(h.t)
	}
	if h.opts.Edit != nil {
		h.opts.Edit(cfg)
	}
	env := maps.Clone(h.Env)
	opened, err := host.Open(context.Background(), cfg, host.Options{
		Now: h.opts.Now, Sinks: h.opts.Sinks, Getenv: func(name string) string { return env[name] },
		Logger: hclog.New(&hclog.LoggerOptions{Level: hclog.LevelFromString(cfg.Log.Level), Output: &h.log}),
	})
	if err != nil {
		return err
	}
	served := make(chan error, 1)
	go func() { served <- opened.Serve(context.Background()) }()
	h.Host, h.Config, h.served = opened, cfg, served
	h.addr.Store(new(h.GRPCAddr()))
	h.HTTPURL = "http://" + h.HTTPAddr()
	if cfg.Server.TLS.CertFile != "" {
		h.HTTPURL = "https://" + h.HTTPAddr()
	}
	h.reconnect()
	return nil
}

// Stop drains and closes the host, if it runs.
func (h *Host) Stop() {
	h.t.Helper()
	if h.served == nil {
		return
	}
	if err := h.Close(); err != nil {
		h.t.Errorf("close the host: %v", err)
	}
	if err := <-h.served; err != nil {
		h.t.Errorf("serve: %v", err)
	}
	h.served = nil
}

// Restart stops the host and starts it on the same store. Connections stay usable.
func (h *Host) Restart() {
	h.t.Helper()
	h.Stop()
	if err := h.Resume(); err != nil {
		h.t.Fatalf("restart the host: %v", err)
	}
}

// Log returns all that the host has logged.
func (h *Host) Log() string { return h.log.String() }
