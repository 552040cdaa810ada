package cli

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cortex-host/cortex/host/config"
)

func TestWhichTokenIsSent(t *testing.T) {
	cfg := config.Default()
	cfg.Server.DataDir = t.TempDir()
	if err := os.WriteFile(filepath.Join(cfg.Server.DataDir, "operator.token"), []byte("stored\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	type env = map[string]string
	for name, c := range map[string]struct {
		flags  []string
		env    env
		remote bool
		want   string
	}{
		"the operator by default":          {want: "stored"},
		"the environment before the file":  {env: env{"CORTEX_OPERATOR_TOKEN": "set"}, want: "set"},
		"the flag before the environment":  {flags: []string{"--token=a"}, env: env{"CORTEX_TOKEN": "b"}, want: "a"},
		"none for an agent":                {flags: []string{"--agent=kai"}},
		"none for an agent by environment": {env: env{"CORTEX_AGENT_ID": "kai", "CORTEX_OPERATOR_TOKEN": "set"}},
		"none for an empty agent":          {flags: []string{"--agent="}},
		"none for an empty token":          {flags: []string{"--token="}},
		"none beside a certificate":        {flags: []string{"--tls-cert=kai.pem"}},
		"an agent's own":                   {flags: []string{"--agent=kai", "--token=own"}, want: "own"},
		"never the operator's for agents":  {flags: []string{"--agent=kai"}, env: env{"CORTEX_TOKEN": "stored"}},
		"none to another machine":          {remote: true},
		"nor from the host's environment":  {remote: true, env: env{"CORTEX_OPERATOR_TOKEN": "set"}},
		"unless it is passed on purpose":   {remote: true, flags: []string{"--token=stored"}, want: "stored"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, key := range []string{"CORTEX_OPERATOR_TOKEN", "CORTEX_TOKEN", "CORTEX_AGENT_ID", "CORTEX_TLS_CERT"} {
				t.Setenv(key, c.env[key])
			}
			a := &app{}
			if err := newRoot(a).ParseFlags(c.flags); err != nil {
				t.Fatal(err)
			}
			if got, err := a.bearer(cfg, !c.remote); err != nil || got != c.want {
				t.Errorf("got %q (%v), want %q", got, err, c.want)
			}
		})
	}
}

func TestWhichAddressesAreThisMachine(t *testing.T) {
	for addr, want := range map[string]bool{
		"127.0.0.1:1": true, "[::1]:1": true, "localhost:1": true, ":1": true, "0.0.0.0:1": true, "[::]:1": true,
		"192.0.2.1:1": false, "localhost.invalid:1": false, "127.0.0.1.invalid:1": false, "nonsense": false,
	} {
		if onThisMachine(dialable(addr)) != want {
			t.Errorf("%s: want %v", addr, want)
		}
	}
}
