package cli

import (
	"cmp"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/sdk/client"
)

// defaultConfig is used when it exists and no other file is named.
const defaultConfig = "cortex.toml"

// app is what the commands of one run share: the streams, the global flags,
// and the config and connection, each made at first use.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	configFile, dataDir, addr  setting
	token, agent               setting
	tlsCA, tlsCert, tlsKey     setting
	reason, format, serverName string
	useTLS, plaintext          bool

	// started tells a command's own failure from a command line that cobra refused.
	started bool
	loaded  *config.Config
	dialed  *client.Client
	// target is the address dialed, and anonymous why no identity was sent there.
	target, anonymous string
}

// A setting is a flag that falls back on an environment variable. The variable
// is not the flag's default, because --help would print it, token and all.
type setting struct {
	env, value string
	flagged    bool
}

func (s *setting) Set(value string) error { s.value, s.flagged = value, true; return nil }
func (s *setting) String() string         { return s.value }
func (*setting) Type() string             { return "string" }

func (s *setting) get() string {
	if s.flagged {
		return s.value
	}
	return os.Getenv(s.env)
}

// given is also true of an empty flag, so that `--agent "$UNSET"` is an agent
// without an id and never the operator.
func (s *setting) given() bool { return s.flagged || s.get() != "" }

func (a *app) addGlobalFlags(root *cobra.Command) {
	flags := root.PersistentFlags()
	add := func(s *setting, name, env, usage string) {
		s.env = env
		flags.Var(s, name, usage+" ["+env+"]")
	}
	add(&a.configFile, "config", "CORTEX_CONFIG", "config `file` (default ./cortex.toml if it exists)")
	add(&a.dataDir, "data-dir", "CORTEX_DATA_DIR", "data `directory` (default from the config, else ./data)")
	add(&a.addr, "addr", "CORTEX_ADDR", "the host's gRPC `address` (default from the data directory or config)")
	add(&a.token, "token", "CORTEX_TOKEN", "bearer `token` (default the operator's, from the data directory)")
	add(&a.agent, "agent", "CORTEX_AGENT_ID", "act as the agent with this `id`, not as the operator")
	add(&a.tlsCA, "tls-ca", "CORTEX_TLS_CA", "use TLS and trust the certificates in this PEM `file`")
	add(&a.tlsCert, "tls-cert", "CORTEX_TLS_CERT", "use TLS with the client certificate in this PEM `file`")
	add(&a.tlsKey, "tls-key", "CORTEX_TLS_KEY", "the client certificate's key `file`")
	flags.BoolVar(&a.useTLS, "tls", false, "use TLS and trust the system's certificates")
	flags.StringVar(&a.serverName, "tls-server-name", "", "use TLS and expect this `name` in the host's certificate")
	flags.BoolVar(&a.plaintext, "plaintext", false, "use no TLS, even to send a token beyond loopback")
	flags.StringVar(&a.reason, "reason", "", "why, as `text` for the audit log")
	choiceFlag(root, flags, &a.format, "format", "how to print results", "table", "json")
}

// choiceFlag adds a flag that takes one of some fixed words, in any letter
// case. The first is the default, unless it is "".
func choiceFlag(cmd *cobra.Command, flags *pflag.FlagSet, p *string, name, usage string, words ...string) {
	if *p = words[0]; *p == "" {
		words = words[1:]
	}
	flags.Var(choice{p, words}, name, usage)
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)) // fails only for a flag that was not added
}

type choice struct {
	p     *string
	words []string
}

func (c choice) String() string { return *c.p }
func (c choice) Type() string   { return strings.Join(c.words, "|") }

func (c choice) Set(value string) error {
	for _, word := range c.words {
		if strings.EqualFold(word, value) {
			*c.p = word
			return nil
		}
	}
	return errors.New("use one of " + strings.Join(c.words, ", "))
}

// configPath returns the config file in use, or "" if there is none.
func (a *app) configPath() string {
	if path := a.configFile.get(); path != "" {
		return path
	}
	if _, err := os.Lstat(defaultConfig); errors.Is(err, os.ErrNotExist) {
		return ""
	}
	return defaultConfig
}

// config returns the config, with --data-dir and CORTEX_CACHE_DIR applied.
func (a *app) config() (*config.Config, error) {
	if a.loaded != nil {
		return a.loaded, nil
	}
	cfg := config.Default()
	if path := a.configPath(); path != "" {
		var err error
		if cfg, err = config.Load(path); err != nil {
			return nil, err
		}
	}
	cfg.Server.DataDir = cmp.Or(a.dataDir.get(), cfg.Server.DataDir)
	cfg.Plugins.CacheDir = cmp.Or(os.Getenv("CORTEX_CACHE_DIR"), cfg.Plugins.CacheDir)
	a.loaded = cfg
	return cfg, nil
}

func (a *app) close() {
	if a.dialed != nil {
		_ = a.dialed.Close() // every call has been answered
	}
}
