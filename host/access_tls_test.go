package host_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/hosttest"
)

// accessIssue signs a certificate; with no issuer, that of an authority.
func accessIssue(t *testing.T, issuer *tls.Certificate, c *x509.Certificate) *tls.Certificate {
	t.Helper()
	key := accessOK(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	c.NotBefore, c.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	if issuer == nil {
		c.IsCA, c.BasicConstraintsValid, c.KeyUsage = true, true, x509.KeyUsageCertSign
		issuer = &tls.Certificate{Leaf: c, PrivateKey: key}
	}
	der := accessOK(x509.CreateCertificate(rand.Reader, c, issuer.Leaf, &key.PublicKey, issuer.PrivateKey))(t)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: accessOK(x509.ParseCertificate(der))(t)}
}

func accessPEM(t *testing.T, c *tls.Certificate) (cert, key string) {
	t.Helper()
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Certificate[0]})),
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: accessOK(x509.MarshalPKCS8PrivateKey(c.PrivateKey))(t)}))
}

func TestAccessTLS(t *testing.T) {
	named := func(name string) *x509.Certificate {
		return &x509.Certificate{Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	}
	ca, ctx, clock := accessIssue(t, nil, named("ca")), t.Context(), &hosttest.Clock{}
	files := map[string]string{}
	files["ca.pem"], _ = accessPEM(t, ca)
	files["host.pem"], files["host.key"] = accessPEM(t, accessIssue(t, ca, named("first")))
	settings := accessTokenMode + "[server.tls]\ncert_file = \"host.pem\"\nkey_file = \"host.key\"\nclient_ca_file = \"ca.pem\"\n"
	h := hosttest.Start(t, hosttest.Options{Config: settings, Files: files, Now: clock.Now})

	presenting := func(c *tls.Certificate) *tls.Config {
		conf := &tls.Config{RootCAs: x509.NewCertPool(), GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c, nil }}
		conf.RootCAs.AddCert(ca.Leaf)
		return conf
	}
	dial := func(c *tls.Certificate) *grpc.ClientConn {
		conn := accessOK(grpc.NewClient(h.GRPCAddr(), grpc.WithTransportCredentials(credentials.NewTLS(presenting(c)))))(t)
		t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	web := func(c *tls.Certificate) *http.Client {
		return &http.Client{Transport: &http.Transport{TLSClientConfig: presenting(c)}}
	}
	none, annsCert := &tls.Certificate{}, accessIssue(t, ca, named("ann"))
	bare, ann, operator := dial(none), dial(annsCert), []string{"authorization", "Bearer " + h.OperatorToken()}

	t.Run("both listeners speak only TLS", func(t *testing.T) {
		accessWant(t, accessErr(accessOwner(ctx, h.Operator())), codes.Unavailable, "")
		accessOK(accessOwner(ctx, bare, operator...))(t)
		accessWant(t, accessErr(accessOwner(ctx, bare, accessAgentID, "ann")), codes.Unauthenticated, "")
		if reply := accessHTTP(t, http.DefaultClient, "http://"+h.HTTPAddr()+"/healthz", ""); reply.status != http.StatusBadRequest {
			t.Errorf("plain HTTP: %+v", reply)
		}
		reply := accessHTTP(t, web(none), h.HTTPURL+"/.well-known/authzen-configuration", "")
		if !strings.Contains(reply.body, `"policy_decision_point":"https://`+h.HTTPAddr()+`"`) {
			t.Errorf("metadata: %+v", reply)
		}
	})

	t.Run("a certificate is an identity", func(t *testing.T) {
		for want, c := range map[string]*x509.Certificate{
			"kai":                    named("kai"),
			"spiffe://example/agent": {URIs: []*url.URL{{Scheme: "spiffe", Host: "example", Path: "/agent"}}, DNSNames: []string{"unused.example"}},
			"bot.example":            {DNSNames: []string{"bot.example"}},
		} {
			if owner, err := accessOwner(ctx, dial(accessIssue(t, ca, c))); owner != want {
				t.Errorf("got %q, %v; want %q", owner, err, want)
			}
		}
		for subject, want := range map[string]int{"ann": http.StatusOK, "kai": http.StatusForbidden} {
			body := strings.Replace(accessAboutAnn, "ann", subject, 1)
			if reply := accessHTTP(t, web(annsCert), h.HTTPURL+"/access/v1/evaluation", body); reply.status != want {
				t.Errorf("ann asks about %s: %+v", subject, reply)
			}
		}
	})

	t.Run("but no more than that", func(t *testing.T) {
		accessWant(t, accessErr(accessOwner(ctx, ann, accessAgentID, "kai")), codes.Unauthenticated, `says "kai"`)
		accessWant(t, accessErr(accessOwner(ctx, dial(accessIssue(t, ca, named("operator"))))), codes.Unauthenticated, "no agent may be called")
		accessWant(t, accessErr(accessOwner(ctx, dial(accessIssue(t, ca, named(""))))), codes.Unauthenticated, "names no agent")
		accessWant(t, accessErr(accessOwner(ctx, dial(accessIssue(t, accessIssue(t, nil, named("ca")), named("ann"))))), codes.Unavailable, "")

		asOperator := metadata.AppendToOutgoingContext(ctx, operator...)
		token := accessOK(cortexv1.NewTokenServiceClient(ann).CreateToken(asOperator, &cortexv1.CreateTokenRequest{Agent: "kai"}))(t)
		accessWant(t, accessErr(accessOwner(ctx, ann, "authorization", "Bearer "+token.GetSecret())), codes.Unauthenticated, `certificate names "ann"`)
	})

	t.Run("a renewed certificate is served once it is whole", func(t *testing.T) {
		served := func() string {
			conn := accessOK(tls.Dial("tcp", h.HTTPAddr(), presenting(none)))(t)
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
		}
		cert, key := accessPEM(t, accessIssue(t, ca, named("second")))
		h.Write("host.pem", cert)
		halfway := served()
		h.Write("host.key", key)
		if whole := served(); halfway != "first" || whole != "second" {
			t.Errorf("served %q, then %q", halfway, whole)
		}
	})

	t.Run("a connection does not outlive its certificate", func(t *testing.T) {
		accessOK(accessOwner(ctx, ann))(t)
		clock.Advance(2 * time.Hour)
		accessWant(t, accessErr(accessOwner(ctx, ann)), codes.Unauthenticated, "has expired")
	})

	t.Run("bad files stop the start", func(t *testing.T) {
		for name, want := range map[string]string{"host.key": "not a PEM certificate and its key", "ca.pem": "holds no PEM certificate"} {
			broken := maps.Clone(files)
			broken[name] = "nonsense"
			if _, err := hosttest.Try(t, hosttest.Options{Config: settings, Files: broken}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %v", name, err)
			}
		}
	})
}

func TestAccessHeaderModeRefusesAPublicAddress(t *testing.T) {
	// The address is one for documentation, which could not be bound anyway.
	for _, edit := range []func(*config.Config){
		func(c *config.Config) { c.Server.GRPCAddr = "192.0.2.1:0" },
		func(c *config.Config) { c.Server.HTTPAddr = "192.0.2.1:0" },
	} {
		if _, err := hosttest.Try(t, hosttest.Options{Edit: edit}); err == nil || !strings.Contains(err.Error(), "trusted_proxy = true") {
			t.Errorf("got %v", err)
		}
	}
}
