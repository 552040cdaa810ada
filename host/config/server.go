package config

import (
	"net"
	"strconv"
	"time"
	_ "time/tzdata" // a static binary cannot count on the machine's zone files
)

// Server is the [server] section.
type Server struct {
	GRPCAddr string `toml:"grpc_addr"`
	HTTPAddr string `toml:"http_addr"`
	DataDir  string `toml:"data_dir"`
	// Timezone is the IANA name of the zone in which policies see the time.
	Timezone string `toml:"timezone"`
	// DrainTimeout is how long a stopping host waits for calls in flight.
	DrainTimeout Duration `toml:"drain_timeout"`
	TLS          TLS      `toml:"tls"`
}

// TLS is [server.tls]. With both files set, both listeners use TLS.
type TLS struct {
	CertFile string `toml:"cert_file"`
	KeyFile  string `toml:"key_file"`
	// ClientCAFile holds the authorities whose client certificates are identities.
	ClientCAFile string `toml:"client_ca_file"`
}

// Location loads Timezone, which is slow: keep the result.
func (s Server) Location() (*time.Location, error) { return time.LoadLocation(s.Timezone) }

// Log is the [log] section.
type Log struct {
	// Level is trace, debug, info, warn or error.
	Level string `toml:"level"`
	// Format is text or json.
	Format string `toml:"format"`
}

func defaultServer() Server {
	return Server{
		GRPCAddr: "127.0.0.1:9090", HTTPAddr: "127.0.0.1:9091", DataDir: "./data",
		Timezone: "UTC", DrainTimeout: Duration(10 * time.Second),
	}
}

func (s *Server) check(k *checker) {
	checkAddress(k, "server.grpc_addr", s.GRPCAddr)
	checkAddress(k, "server.http_addr", s.HTTPAddr)
	if s.DataDir == "" {
		k.failf("server.data_dir", "is empty: name a folder, or remove the line")
	}
	k.path(&s.DataDir)
	switch fold(s.Timezone) {
	case "utc", "":
		s.Timezone = "UTC"
	case "local":
		s.Timezone = "Local"
	}
	if _, err := s.Location(); err != nil {
		k.failf("server.timezone", `%q is not a known zone: use an IANA name in its own letter case, such as "Europe/Berlin"`, s.Timezone)
	}
	k.positive("server.drain_timeout", s.DrainTimeout)
	if (s.TLS.CertFile == "") != (s.TLS.KeyFile == "") {
		k.failf("server.tls", "needs both cert_file and key_file")
	}
	if s.TLS.ClientCAFile != "" && s.TLS.CertFile == "" {
		k.failf("server.tls.client_ca_file", "client certificates need TLS: set cert_file and key_file too")
	}
	k.path(&s.TLS.ClientCAFile)
	refusePEM(k, "server.tls.key_file", s.TLS.KeyFile)
	k.path(&s.TLS.CertFile)
	k.path(&s.TLS.KeyFile)
}

func checkAddress(k *checker, key, addr string) {
	_, port, err := net.SplitHostPort(addr)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		k.failf(key, `%q is not a host and a port, such as "127.0.0.1:9090"`, addr)
	}
}

func (l *Log) check(k *checker) {
	k.word("log.level", &l.Level, "trace", "debug", "info", "warn", "error")
	k.word("log.format", &l.Format, "text", "json")
}
