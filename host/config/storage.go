package config

import (
	"net/url"
	"regexp"
	"time"
)

// Storage is the [storage] section.
type Storage struct {
	// URL selects PostgreSQL. It holds no password, and CORTEX_DATABASE_URL wins.
	URL string `toml:"url"`
	// MaxStaleness is how long a host goes on answering when it cannot confirm
	// that it is current, or cannot yet run a version that another activated.
	MaxStaleness Duration `toml:"max_staleness"`
}

func defaultStorage() Storage { return Storage{MaxStaleness: Duration(5 * time.Second)} }

// inlinePassword finds a password in either form of connection string.
var inlinePassword = regexp.MustCompile(`(?i)(^|[\s?&])(ssl)?password\s*=|://[^/@]*:[^@]*@`)

func (s *Storage) check(k *checker) {
	k.positive("storage.max_staleness", s.MaxStaleness)
	switch u, err := url.Parse(s.URL); {
	case s.URL == "":
	case inlinePassword.MatchString(s.URL):
		k.failf("storage.url", "keys and other secrets never stand in the config file: put the URL with its password in CORTEX_DATABASE_URL, or use PGPASSWORD or a .pgpass file")
	case err != nil || u.Scheme != "postgres" && u.Scheme != "postgresql":
		k.failf("storage.url", `is not a PostgreSQL URL, such as "postgres://cortex@db.example.com/cortex"`)
	}
}
