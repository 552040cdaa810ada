package config

// Security is the [security] section. The key comes from the environment.
type Security struct {
	Encryption bool `toml:"encryption"`
}
