package registry

import (
	"encoding/json"
	"reflect"
	"strings"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

// settings is the part of the config that changes without a restart. Its JSON
// is a stored format. A nil *settings stands for the defaults.
type settings struct {
	// Path is the config file that they came from, if any.
	Path      string           `json:"path,omitempty"`
	Access    config.Access    `json:"access"`
	Retention config.Retention `json:"retention"`
	// Resolver is set if [plugins.namespace] names a module or a config.
	Resolver bool `json:"resolver,omitempty"`
	// Guarded is set if the file asks for tokens or signatures, which the store
	// cannot stand in for.
	Guarded bool `json:"guarded,omitempty"`
}

func settingsOf(c *config.Config) *settings {
	return &settings{
		Path: c.Path, Access: c.Access, Retention: c.Retention,
		Resolver: c.Plugins.Namespace.Module != "" || c.Plugins.Namespace.Config != "",
		Guarded:  c.Auth.Mode == config.AuthToken || len(c.Plugins.TrustedKeys) > 0,
	}
}

func (s *settings) orDefault() *settings {
	if s == nil {
		return settingsOf(config.Default())
	}
	return s
}

// over returns a copy of c with the settings in it.
func (s *settings) over(c *config.Config) *config.Config {
	s, live := s.orDefault(), *c
	live.Access, live.Retention = s.Access, s.Retention
	return &live
}

// mark is equal for settings that act alike. It leaves out where the files
// lie, which may differ from host to host.
func (s *settings) mark() string {
	anywhere := *s.orDefault()
	anywhere.Path, anywhere.Access.RolesFile = present(anywhere.Path), present(anywhere.Access.RolesFile)
	return markOf(anywhere)
}

func present(path string) string {
	if path == "" {
		return ""
	}
	return "a file"
}

func markOf(parts ...any) string {
	data, err := json.Marshal(parts)
	if err != nil {
		panic(err) // the callers pass only strings, numbers, lists and maps of them
	}
	return hash(data)
}

// stageSettings returns the record that it wrote, or nil if the store had them.
func (r *Registry) stageSettings(tx *storage.Tx, who caller.Caller, next *settings) (*audit.Record, error) {
	var old *settings
	if err := get(&tx.Reader, stateTable, settingsKey, &old); err != nil || old.mark() == next.mark() {
		return nil, err
	}
	old = old.orDefault()
	changed := append(differences("access", old.Access, next.Access), differences("retention", old.Retention, next.Retention)...)
	rec := audit.New(who, "config.changed", "config", audit.Success()).With("changed", changed).
		With("mode", next.Access.Mode).With("previous_mode", old.Access.Mode).
		With("enforcement", next.Access.Enforcement).With("previous_enforcement", old.Access.Enforcement)
	if len(old.Access.EnforceOnly)+len(next.Access.EnforceOnly) > 0 {
		rec.With("enforce_only", next.Access.EnforceOnly).With("previous_enforce_only", old.Access.EnforceOnly)
	}
	if err := put(tx, stateTable, settingsKey, next); err != nil {
		return nil, err
	}
	return rec, r.opts.Log.Append(tx, rec)
}

// differences lists the keys in which two values of a config struct differ.
func differences(key string, a, b any) []string {
	va, vb := reflect.ValueOf(a), reflect.ValueOf(b)
	keys := []string{}
	if va.Kind() != reflect.Struct {
		if !reflect.DeepEqual(a, b) {
			keys = append(keys, key)
		}
		return keys
	}
	for i := range va.NumField() {
		if name := va.Type().Field(i).Tag.Get("toml"); name != "" && name != "-" {
			keys = append(keys, differences(strings.TrimPrefix(key+"."+name, "."), va.Field(i).Interface(), vb.Field(i).Interface())...)
		}
	}
	return keys
}

// needsRestart lists the keys that differ and are read only at the start.
func needsRestart(started, now *config.Config) []string {
	fixed := func(c config.Config) config.Config {
		c.Access, c.Retention = config.Access{}, config.Retention{}
		for _, slot := range []*config.Slot{&c.Plugins.Namespace, &c.Plugins.RBAC, &c.Plugins.Eviction} {
			*slot = config.Slot{Limits: slot.Limits}
		}
		return c
	}
	return differences("", fixed(*started), fixed(*now))
}
