package config_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/testkit"
)

func parsed(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse(filepath.Join(string(filepath.Separator)+"etc", "c.toml"), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAnEmptyFileGivesTheDefaults(t *testing.T) {
	got, want := parsed(t, "# nothing\n"), config.Default()
	want.Server.DataDir = got.Server.DataDir
	if !reflect.DeepEqual(got, want) || len(got.Warnings()) > 0 {
		t.Errorf("got %+v\nwant %+v\nwarnings %q", got, want, got.Warnings())
	}
}

func TestSharedExamplesLoad(t *testing.T) {
	c, err := config.Load(testkit.Shared(t, "examples/namespaces.toml"))
	if err != nil {
		t.Fatal(err)
	}
	event, _ := c.Retention.TTL("event")
	if len(c.Access.Namespaces) != 2 || event != 90*24*time.Hour || c.Retention.MaxNodes.Limit != 100000 || len(c.Warnings()) > 0 {
		t.Errorf("got %+v", c)
	}
	if c, err = config.Load(testkit.Shared(t, "examples/matrix.toml")); err != nil {
		t.Fatal(err)
	}
	if _, err := os.Stat(c.Access.RolesFile); err != nil || c.Access.Mode != config.ModeRBAC {
		t.Errorf("mode %q, roles file: %v", c.Access.Mode, err)
	}
}

func TestPathsAreRelativeToTheFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "c.toml")
	text := "access.roles_file = 'r.yaml'\n[plugins]\ntrusted_keys = ['k.pub', 'ed25519:a/b']\nrbac = {module = 'p/m.wasm', config = '../c.json'}\neviction.module = 'LRU'\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(path)
	if err != nil {
		t.Fatal(err)
	}
	p, in := c.Plugins, func(name string) string { return filepath.Join(dir, name) }
	got := []string{c.Path, c.Server.DataDir, c.Access.RolesFile, p.TrustedKeys[0], p.TrustedKeys[1], p.RBAC.Module, p.RBAC.Config, p.Eviction.Module}
	want := []string{path, in("data"), in("r.yaml"), in("k.pub"), "ed25519:a/b", in("p/m.wasm"), in("../c.json"), "lru"}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestTheSameConfigAsPeopleSaveIt(t *testing.T) {
	want := parsed(t, "[access]\nmode = \"rbac\"\nenforcement = \"monitor\"\n[retention]\nsweep_interval = \"90s\"\nby_kind.event = 3\nmax_nodes.strategy = \"lru\"\n")
	text := "\r\n[Access]\r\n\r\nMode = \"RBAC\"\r\nenforcement = \" Monitor\"\r\n[retention]\r\nsweep_interval = \"1 Minute 30 seconds\"\r\nby_kind.Event = 3\r\nmax_nodes.strategy = \"LRU\""
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	for _, saved := range []string{text, "\ufeff" + text, wide} {
		if got := parsed(t, saved); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v\nwant %+v", got, want)
		}
	}
}

func TestMistakesNameFileLineAndRemedy(t *testing.T) {
	const secret = "secrets never stand in the config file"
	for text, want := range map[string]string{
		"[access]\nmod = 'rbac'":                              `c.toml:2: unknown key "access.mod": the nearest valid key is "access.mode"`,
		"\n[acess]\nmode = 'rbac'":                            `c.toml:2: unknown key "acess": the nearest valid key is "access"`,
		"[server]\nencryption = true":                         `the nearest valid key is "security.encryption"`,
		"[security]\nencrypt = true":                          `the nearest valid key is "security.encryption"`,
		"[[access.namespaces]]\nname = 'a'\nwirte = []":       `c.toml:3: unknown key "access.namespaces.wirte": the nearest valid key is "access.namespaces.write"`,
		"[access]\n\nmode = 'namespaces'":                     `c.toml:3: access.mode: "namespaces" is not one of open, namespace, rbac (the nearest is "namespace")`,
		"[access]\nmode = ''":                                 `c.toml:2: access.mode: "" is not one of`,
		"[access]\nmode = 'rbac'\nMODE = 'open'":              "c.toml:3: access.MODE is already set on line 2",
		"[access]\nenforcement = 'off'\nenforce_only = ['a']": "c.toml:3: access.enforce_only: enforces nothing",
		"[access]\nenforce_only = ['*']":                      "not \"*\"",
		"[security]\nencryption = 'yes'":                      "c.toml:2: security.encryption must be true or false",
		"[retention]\nsweep_interval = 60":                    `c.toml:2: retention.sweep_interval: "60" is not a duration`,
		"[retention]\nsweep_interval = '0s'":                  "must be longer than 0",
		"[retention]\ndefault_ttl_days = -1":                  "must be from 0",
		"[retention]\ndefault_ttl_days = 9e18":                "must be from 0",
		"[retention.by_kind]\nEvent = 1\nevent = 2":           "is set twice",
		"[retention.by_kind]\nevent = 1\ngrace_days = 2":      "c.toml:3: retention.by_kind.grace_days: is read as a kind here",
		"[retention.max_nodes]\nstrategy = 'fifo'":            `c.toml:2: retention.max_nodes.strategy: "fifo" is not one of`,
		"[plugins.rbac]\nmodule = 'lru'":                      `c.toml:2: plugins.rbac.module: "lru" is not one of matrix, roles, acl`,
		"[plugins]\ntrusted_keys = []":                        "any module would be accepted",
		"[plugins.rbac.limits]\nmemory = '1 potato'":          "is not a size",
		"[server]\ngrpc_addr = '9090'":                        "is not a host and a port",
		"[server]\ntimezone = 'Mars/Olympus'":                 "is not a known zone",
		"[server.tls]\ncert_file = 'c.pem'":                   "needs both",

		"[[access.namespaces]]\nname = 'a'\n[[access.namespaces]]\nname = 'a'":             `c.toml:4: access.namespaces.name: "a" is defined twice`,
		"[[access.namespaces]]\nname = 'shared'\ninherit = ['shard']":                      `c.toml:3: access.namespaces.inherit: namespace "shard" is not defined (the nearest is "shared")`,
		"plugins.namespace.config = 'n.yaml'\n[[access.namespaces]]\nname = 'a'":           "keep only one",
		"plugins.eviction.module = 'lfu'\nretention.max_nodes.strategy = 'lru'":            "keep only one",
		"[access.lifecycle.transitions]\nwrite = {from = ['PROPOSED'], to = 'DONE'}":       "cannot be a verb",
		"[access.lifecycle.transitions]\nfinish = {from = ['PROPOSD'], to = 'DONE'}":       `no node can be in state "PROPOSD"`,
		"security.encryption = true\n[[audit.sinks]]\ntype = 'file'\npath = 'audit.jsonl'": "allow_plaintext",

		"[security]\nkey = 'hunter2'":                      "c.toml:2: security.key: keys and other " + secret,
		"[security]\nencryption_key = 'hunter2'":           "CORTEX_ENCRYPTION_KEY",
		"[security]\npassphrase = 'hunter2'":               "CORTEX_ENCRYPTION_PASSPHRASE",
		"[auth]\noperator_token = 'hunter2'":               "CORTEX_OPERATOR_TOKEN",
		"[storage]\npassword = 'hunter2'":                  "CORTEX_DATABASE_URL",
		"storage.url = 'postgres://u:hunter2@db/c'":        secret,
		"storage.url = 'postgres://db/c?password=hunter2'": secret,
		"[security]\nkey = hunter2":                        "c.toml:2: not valid TOML",
	} {
		_, err := config.Parse("c.toml", []byte(text))
		if fault.KindOf(err) != fault.InvalidArgument || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q:\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func TestSettingsThatProtectLessThanTheySeemToWarn(t *testing.T) {
	for text, want := range map[string]string{
		"[[access.namespaces]]\nname = 'a'":                      `mode is "open"`,
		"access.roles_file = 'r.yaml'":                           `set mode = "rbac"`,
		"access.mode = 'namespace'\nplugins.rbac.module = 'acl'": `set mode = "rbac"`,
		"access.enforcement = 'off'":                             "ENFORCEMENT IS OFF",
		"access.enforcement = 'monitor'":                         "WEAKENED",
		"access.enforce_only = ['docs']":                         "only in docs",
		"auth.trusted_proxy = true":                              "any agent",
	} {
		if got := parsed(t, text).Warnings(); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

// With the key lost, every agent of the namespace would write.
func TestAnEmptyWriteListReachesThePolicy(t *testing.T) {
	c := parsed(t, "[[access.namespaces]]\nname = 'a'\nagents = ['x']\nwrite = []\n[[access.namespaces]]\nname = 'b'\n")
	if got, err := json.Marshal(c.Access.Namespaces); err != nil || string(got) != `[{"name":"a","agents":["x"],"write":[]},{"name":"b"}]` {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestParseDuration(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"0": 0, "90s": 90 * time.Second, "1h30m": 90 * time.Minute, "50ms": 50 * time.Millisecond, "1.5d": 36 * time.Hour,
		"7d": 7 * day, " 90 Days ": 90 * day, "1\u00a0day": day, "2w": 14 * day, "5 years": 5 * 365 * day,
	} {
		got, err := config.ParseDuration(text)
		again, _ := config.ParseDuration(config.Duration(got).String())
		if err != nil || got != want || again != want {
			t.Errorf("%q: got %v, then %v, %v", text, got, again, err)
		}
	}
	for _, text := range []string{"", "5", "-1s", "1 month", "1,5h", "d", "1h 5", "1ss", "300 years", strings.Repeat("9", 400) + "s"} {
		if got, err := config.ParseDuration(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}
