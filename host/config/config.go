// Package config reads and checks the host's TOML file. A file that it accepts
// has no unknown key and no secret, its fixed words are in lower case, and its
// paths are absolute. It imports nothing else of the host.
package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/textfile"
)

// Config is the whole file. Get one from Load, Parse or Default, and do not
// change it once a host has it.
type Config struct {
	Server    Server    `toml:"server"`
	Log       Log       `toml:"log"`
	Auth      Auth      `toml:"auth"`
	Access    Access    `toml:"access"`
	Retention Retention `toml:"retention"`
	Plugins   Plugins   `toml:"plugins"`
	Audit     Audit     `toml:"audit"`
	Security  Security  `toml:"security"`
	Storage   Storage   `toml:"storage"`

	// Path is the file that Load read, and is empty after Parse and Default.
	// The host follows that file's changes to Access, Retention and the slots.
	// Clear it to set those in code.
	Path string `toml:"-"`
}

// Default returns the settings of a host that has no file.
func Default() *Config {
	return &Config{
		Server:    defaultServer(),
		Log:       Log{Level: "info", Format: "text"},
		Auth:      defaultAuth(),
		Access:    defaultAccess(),
		Retention: defaultRetention(),
		Plugins:   defaultPlugins(),
		Audit:     defaultAudit(),
		Storage:   defaultStorage(),
	}
}

// Load reads the file at path.
func Load(path string) (*Config, error) {
	data, err := textfile.ReadFile(path, textfile.MaxSize)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.New(fault.InvalidArgument, "%s: there is no such config file: check --config and CORTEX_CONFIG (%w)", path, fs.ErrNotExist)
	} else if err != nil {
		return nil, err
	}
	c, err := Parse(path, data)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return c, nil // a pipe cannot be read again
	}
	if c.Path, err = filepath.Abs(path); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// Parse reads data as if it were the file at path, which names it in errors
// and anchors relative paths. It opens no file.
func Parse(path string, data []byte) (*Config, error) {
	doc, err := textfile.ParseTOML(path, data)
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	c := Default()
	if err := doc.Decode(c); err != nil {
		return nil, refuseSecret(err)
	}
	k := &checker{doc: doc, dir: dir}
	c.Server.check(k)
	c.Log.check(k)
	c.Auth.check(k)
	c.Access.check(k)
	c.Retention.check(k)
	c.Plugins.check(k, c)
	c.Audit.check(k, c)
	c.Storage.check(k)
	if err := errors.Join(k.errs...); err != nil {
		return nil, err
	}
	return c, nil
}
