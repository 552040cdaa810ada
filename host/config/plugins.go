package config

import (
	"path/filepath"
	"strings"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/stock"
)

// Plugins is the [plugins] section.
type Plugins struct {
	// TrustedKeys are public keys, each inline ("ed25519:...") or the path of
	// a file. With any, only modules that one of them signed will run.
	TrustedKeys []string `toml:"trusted_keys"`
	// CacheDir holds compiled modules; empty means a folder in the data directory.
	CacheDir string `toml:"cache_dir"`
	// PollInterval is how often watched files are read without being notified.
	PollInterval Duration `toml:"poll_interval"`
	// SettleTime is how long a file must stay the same before it is applied.
	SettleTime Duration `toml:"settle_time"`

	Namespace Slot `toml:"namespace"`
	RBAC      Slot `toml:"rbac"`
	Eviction  Slot `toml:"eviction"`
}

// Slot is [plugins.namespace], [plugins.rbac] or [plugins.eviction].
type Slot struct {
	// Module is a stock name in lower case, an absolute path, or empty for
	// the slot's default.
	Module string `toml:"module"`
	// Policy picks among the module's policies for the slot.
	Policy string `toml:"policy"`
	// Config is the path of the policy's TOML, YAML or JSON file.
	Config string        `toml:"config"`
	Limits SandboxLimits `toml:"limits"`
}

// SandboxLimits is [plugins.<slot>.limits]. A 0 leaves the sandbox's default.
type SandboxLimits struct {
	ModuleSize    Size     `toml:"module_size"`
	Memory        Size     `toml:"memory"`
	TableSize     int64    `toml:"table_size"`
	Fuel          int64    `toml:"fuel"`
	Deadline      Duration `toml:"deadline"`
	SetupFuel     int64    `toml:"setup_fuel"`
	SetupDeadline Duration `toml:"setup_deadline"`
	AnswerSize    Size     `toml:"answer_size"`
	Instances     int      `toml:"instances"`
}

func defaultPlugins() Plugins {
	return Plugins{PollInterval: Duration(2 * time.Second), SettleTime: Duration(2 * time.Second)}
}

func (p *Plugins) check(k *checker, c *Config) {
	k.names("plugins.trusted_keys", p.TrustedKeys)
	if k.has("plugins.trusted_keys") && len(p.TrustedKeys) == 0 {
		k.failf("plugins.trusted_keys", "is empty, so any module would be accepted: list a key, or remove the line")
	}
	for i, key := range p.TrustedKeys {
		refusePEM(k, "plugins.trusted_keys", key)
		if !strings.HasPrefix(key, "ed25519:") {
			k.path(&p.TrustedKeys[i])
		}
	}
	k.path(&p.CacheDir)
	k.positive("plugins.poll_interval", p.PollInterval)
	k.positive("plugins.settle_time", p.SettleTime)
	p.Namespace.check(k, abi.SlotNamespace)
	p.RBAC.check(k, abi.SlotRBAC)
	p.Eviction.check(k, abi.SlotEviction)
	if p.Namespace.Config != "" && len(c.Access.Namespaces) > 0 {
		k.failf("plugins.namespace.config", "would be used in place of [[access.namespaces]]: keep only one of the two")
	}
	if m := p.Eviction.Module; m != "" && k.has("retention.max_nodes.strategy") && m != c.Retention.MaxNodes.Strategy {
		k.failf("plugins.eviction.module", "would be used in place of retention.max_nodes.strategy: keep only one of the two")
	}
}

func (s *Slot) check(k *checker, slot abi.Slot) {
	key := "plugins." + string(slot)
	if s.Module = strings.TrimSpace(s.Module); strings.ContainsAny(s.Module, `./\`) {
		k.path(&s.Module)
	} else if s.Module != "" {
		k.word(key+".module", &s.Module, stock.Policies(slot)...)
	}
	if s.Policy != "" && !filepath.IsAbs(s.Module) {
		k.failf(key+".policy", "picks a policy in a module file: name a stock policy with module alone")
	}
	k.path(&s.Config)
	k.atLeast(key+".limits.table_size", float64(s.Limits.TableSize), 0)
	k.atLeast(key+".limits.fuel", float64(s.Limits.Fuel), 0)
	k.atLeast(key+".limits.setup_fuel", float64(s.Limits.SetupFuel), 0)
	k.atLeast(key+".limits.instances", float64(s.Limits.Instances), 0)
}
