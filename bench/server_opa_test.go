package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/open-policy-agent/opa/v1/logging"
	opa "github.com/open-policy-agent/opa/v1/runtime"
	"github.com/sirupsen/logrus"

	"github.com/cortex-host/cortex/internal/testkit"
)

// startOPAServer runs what `opa run --server --optimize-store-for-read-speed
// --log-level error` does, with its console decision log in a file. OPA does not
// sync that file.
func startOPAServer(b *testing.B, w *workload) (call func(int) error, logged func() int64) {
	dir := b.TempDir()
	data, err := json.Marshal(opaData(w))
	must(b, err)
	must(b, os.WriteFile(filepath.Join(dir, "data.json"), data, 0o600))
	must(b, os.WriteFile(filepath.Join(dir, "authz.rego"), []byte(opaPolicy(w)), 0o600))
	file, err := os.Create(filepath.Join(b.TempDir(), "decisions.jsonl"))
	must(b, err)
	decisions, quiet := logging.New(), logging.New()
	decisions.SetOutput(file)
	decisions.SetFormatter(&logrus.JSONFormatter{})
	quiet.SetLevel(logging.Error)

	params := opa.NewParams()
	params.Addrs, params.DiagnosticAddrs, params.AddrSetByUser = &[]string{"127.0.0.1:0"}, &[]string{}, true
	params.Paths, params.ReadAstValuesFromStore, params.EnableVersionCheck = []string{dir}, true, false
	params.Logging.Level, params.Logger, params.ConsoleLogger = "error", quiet, decisions
	params.ConfigOverrides, params.GracefulShutdownPeriod = []string{"decision_logs.console=true"}, 10
	ctx, stop := context.WithCancel(context.Background())
	server, err := opa.NewRuntime(ctx, params)
	must(b, err)
	served := make(chan error, 1)
	go func() { served <- server.Serve(ctx) }()
	web := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: callers, DisableCompression: true}}
	b.Cleanup(func() {
		web.CloseIdleConnections()
		stop()
		must(b, <-served)
		must(b, file.Close())
	})
	testkit.Eventually(b, "OPA listens", func() bool { return len(server.Addrs()) > 0 })

	bodies, want := make([][]byte, len(w.questions)), w.answers()
	for i, q := range w.questions {
		bodies[i], err = json.Marshal(map[string]any{"input": opaInput(q)})
		must(b, err)
	}
	url := "http://" + server.Addrs()[0] + "/v1/data/authz/allow"
	call = func(i int) error {
		i %= questionCount
		resp, err := web.Post(url, "application/json", bytes.NewReader(bodies[i]))
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		if err == nil && (resp.StatusCode != http.StatusOK || bytes.Contains(body, []byte(`"result":true`)) != want[i]) {
			return fmt.Errorf("%+v: got %s", w.questions[i], body)
		}
		return err
	}
	return call, func() int64 {
		text, err := os.ReadFile(file.Name())
		must(b, err)
		return int64(bytes.Count(text, []byte("\n")))
	}
}
