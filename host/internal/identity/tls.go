package identity

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"sync"

	"github.com/cortex-host/cortex/host/config"
)

// ServerTLS returns the TLS settings of both listeners, or nil when there is
// no certificate. Clone the result for each listener.
func ServerTLS(c config.TLS) (*tls.Config, error) {
	if c.CertFile == "" {
		return nil, nil
	}
	pair := &keyPair{certFile: c.CertFile, keyFile: c.KeyFile}
	if err := pair.load(); err != nil {
		return nil, fmt.Errorf("[server.tls]: %w", err)
	}
	conf := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: pair.current}
	if c.ClientCAFile == "" {
		return conf, nil
	}

	pem, err := os.ReadFile(c.ClientCAFile)
	if err != nil {
		return nil, fmt.Errorf("[server.tls] client_ca_file: %w", err)
	}
	conf.ClientCAs = x509.NewCertPool()
	if !conf.ClientCAs.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("[server.tls] client_ca_file: %s holds no PEM certificate", c.ClientCAFile)
	}
	// A certificate is one way to log in; tokens and health probes need none.
	conf.ClientAuth = tls.VerifyClientCertIfGiven
	return conf, nil
}

// keyPair serves a certificate that is renewed on disk while the host runs.
// Reading two small files costs little beside a handshake.
type keyPair struct {
	certFile, keyFile string

	mu              sync.Mutex
	certPEM, keyPEM []byte
	parsed          *tls.Certificate
}

func (p *keyPair) current(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_ = p.load() // halfway through a renewal, the last good pair still serves
	return p.parsed, nil
}

func (p *keyPair) load() error {
	certPEM, err := os.ReadFile(p.certFile)
	if err != nil {
		return fmt.Errorf("cert_file: %w", err)
	}
	keyPEM, err := os.ReadFile(p.keyFile)
	if err != nil {
		return fmt.Errorf("key_file: %w", err)
	}
	if p.parsed != nil && bytes.Equal(certPEM, p.certPEM) && bytes.Equal(keyPEM, p.keyPEM) {
		return nil
	}
	parsed, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return fmt.Errorf("%s and %s are not a PEM certificate and its key: %w", p.certFile, p.keyFile, err)
	}
	p.certPEM, p.keyPEM, p.parsed = certPEM, keyPEM, &parsed
	return nil
}
