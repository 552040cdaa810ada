package identity

import (
	"crypto/tls"
	"crypto/x509"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
)

const (
	agentHeader       = "x-cortex-agent-id"
	bearerHeader      = "authorization"
	requestHeader     = "x-request-id"
	correlationHeader = "x-correlation-id"
	reasonHeader      = "x-cortex-reason-bin"
)

// These texts go into every audit record of a request, so they are bounded.
const (
	maxName   = 256
	maxLabel  = 1024
	maxReason = 4096
)

// Credentials is what a request presents, over gRPC or HTTP.
type Credentials struct {
	// Header returns the values of the header with that lower-case name.
	Header      func(name string) []string
	PeerAddress string
	// TLS is nil on a plain connection.
	TLS *tls.ConnectionState
}

// parse fills in the request's labels, and returns what it says of itself.
func (c Credentials) parse(who *caller.Caller) (secret, agent string, bad *fault.Error) {
	if who.RequestID, bad = c.text(requestHeader, maxLabel, true); bad != nil {
		return "", "", bad
	}
	if who.CorrelationID, bad = c.text(correlationHeader, maxLabel, true); bad != nil {
		return "", "", bad
	}
	if who.Reason, bad = c.text(reasonHeader, maxReason, true); bad != nil {
		return "", "", bad
	}
	if agent, bad = c.text(agentHeader, maxName, false); bad != nil {
		return "", "", bad
	}

	values := c.Header(bearerHeader)
	if len(values) == 0 {
		return "", agent, nil
	}
	scheme, secret, _ := strings.Cut(values[0], " ")
	if secret = strings.TrimSpace(secret); len(values) > 1 || secret == "" || !strings.EqualFold(scheme, "Bearer") {
		return "", "", refuse(fault.Unauthenticated, "bad_authorization", "send one authorization header, of the form `Bearer TOKEN`")
	}
	return secret, agent, nil
}

// text refuses two different values, of which a proxy and the host might each
// believe another.
func (c Credentials) text(name string, limit int, controls bool) (string, *fault.Error) {
	values := c.Header(name)
	if len(values) == 0 {
		return "", nil
	}
	for _, v := range values[1:] {
		if v != values[0] {
			return "", fault.Invalid(name, "the header has several values: send one")
		}
	}
	if bad := checkText(name, values[0], limit, controls); bad != nil {
		return "", bad
	}
	return values[0], nil
}

// certificate returns the client's certificate if the handshake verified it.
func (c Credentials) certificate() *x509.Certificate {
	if c.TLS == nil || len(c.TLS.VerifiedChains) == 0 {
		return nil
	}
	return c.TLS.VerifiedChains[0][0]
}

func checkText(field, text string, limit int, controls bool) *fault.Error {
	switch {
	case len(text) > limit:
		return fault.Invalid(field, "is %d bytes long, and the limit is %d", len(text), limit)
	case !utf8.ValidString(text):
		return fault.Invalid(field, "is not valid UTF-8")
	case !controls && strings.ContainsFunc(text, unicode.IsControl):
		return fault.Invalid(field, "holds a control character")
	}
	return nil
}

// checkName vets a name that the operator is about to store.
func checkName(field, name string) error {
	if name == "" {
		return fault.Invalid(field, "is required")
	}
	if name != strings.TrimSpace(name) {
		return fault.Invalid(field, "%q starts or ends with a space", name)
	}
	if bad := checkText(field, name, maxName, false); bad != nil {
		return bad
	}
	return nil
}

// checkSubject is checkName for the id of an agent or other subject.
func checkSubject(field, id string) error {
	if strings.EqualFold(id, OperatorID) {
		return fault.Invalid(field, "%q is reserved for the holder of the operator token, who needs no role and cannot be disabled", id)
	}
	return checkName(field, id)
}
