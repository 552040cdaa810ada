package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"

	"github.com/cortex-host/cortex/host/config"
)

// tlsConfig returns how to encrypt the connection, or nil for not at all.
func (a *app) tlsConfig(cfg *config.Config, local bool) (*tls.Config, error) {
	ca, cert, key := a.tlsCA.get(), a.tlsCert.get(), a.tlsKey.get()
	asked := a.useTLS || a.serverName != "" || ca != "" || cert != "" || key != ""
	own := cfg.Server.TLS.CertFile
	switch {
	case asked && a.plaintext:
		return nil, usagef("--plaintext contradicts the TLS flags or CORTEX_TLS_ variables: keep one")
	case key != "" && cert == "":
		return nil, usagef("--tls-key needs --tls-cert")
	case a.plaintext || !asked && own == "":
		return nil, nil
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: a.serverName}
	var err error
	if ca != "" {
		if secure.RootCAs, _, err = readCertificates(ca); err != nil {
			return nil, err
		}
	} else if own != "" && local {
		// The host on this machine proves itself by the very certificate that
		// its config names, whichever names are in it.
		var leaf *x509.Certificate
		if _, leaf, err = readCertificates(own); err != nil {
			return nil, err
		}
		secure.RootCAs = x509.NewCertPool()
		secure.RootCAs.AddCert(leaf)
		secure.ServerName = cmp.Or(a.serverName, nameIn(leaf))
	}
	if cert != "" {
		pair, err := tls.LoadX509KeyPair(cert, cmp.Or(key, cert))
		if err != nil {
			return nil, fmt.Errorf("cannot load the client certificate: %w; check --tls-cert and --tls-key", err)
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	return secure, nil
}

// readCertificates returns all the certificates of a PEM file, and the first.
func readCertificates(path string) (*x509.CertPool, *x509.Certificate, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, nil, fmt.Errorf("cannot read the certificate to trust: %w; name one with --tls-ca", err)
	}
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(text)
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if first, err := x509.ParseCertificate(block.Bytes); err == nil {
			return pool, first, nil
		}
	}
	return nil, nil, fmt.Errorf("%s holds no PEM certificate; name one with --tls-ca", path)
}

// nameIn returns a name for which cert is valid.
func nameIn(cert *x509.Certificate) string {
	if len(cert.IPAddresses) > 0 {
		return cert.IPAddresses[0].String()
	}
	if len(cert.DNSNames) == 0 {
		return ""
	}
	name := cert.DNSNames[0]
	if len(name) > 1 && name[0] == '*' {
		return "cortex" + name[1:]
	}
	return name
}
