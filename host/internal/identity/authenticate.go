package identity

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"strings"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
)

// OperatorID is the operator's name as an actor and as an owner. No agent may
// take it, or it would own the operator's nodes.
const OperatorID = "operator"

// Authenticate returns the caller of a request and charges its rate limit.
// It logs its own refusals, at a bounded rate: do not record them again.
func (s *Service) Authenticate(ctx context.Context, c Credentials) (caller.Caller, error) {
	who, refused := s.verify(c)
	if refused != nil {
		s.logRefusal(ctx, s.failures, who, refused)
		return caller.Caller{}, refused
	}
	if who.Kind == caller.Operator || !s.limits.on {
		return who, nil
	}
	if wait := s.limits.take(who.ID, who.Roles, s.now()); wait > 0 {
		wait = wait.Truncate(time.Millisecond) + time.Millisecond
		refused = refuse(fault.ResourceExhausted, "rate_limited", "agent %q is over its rate limit: try again in %s", who.ID, wait)
		refused.RetryAfter = wait
		s.logRefusal(ctx, s.throttled, who, refused)
		return caller.Caller{}, refused
	}
	return who, nil
}

// Verify is Authenticate without the rate limit and the log, to check again
// that the credentials of a long stream still hold.
func (s *Service) Verify(c Credentials) (caller.Caller, error) {
	who, refused := s.verify(c)
	if refused != nil {
		return caller.Caller{}, refused
	}
	return who, nil
}

// verify returns, beside a refusal, as much as was proven about the caller.
// A name that was only claimed never becomes the actor of a record.
func (s *Service) verify(c Credentials) (caller.Caller, *fault.Error) {
	who := caller.Caller{Kind: caller.Agent, PeerAddress: c.PeerAddress, MayDecide: s.trustHeader}
	secret, claimed, refused := c.parse(&who)
	if refused != nil {
		return who, refused
	}

	cert := c.certificate()
	switch {
	case secret != "":
		refused = s.byToken(&who, secret, cert)
	case cert != nil:
		refused = s.byCertificate(&who, cert)
	case s.trustHeader:
		if refused = checkAgent(agentHeader, claimed); refused == nil {
			who.ID = claimed
		}
	default:
		refused = refuse(fault.Unauthenticated, "no_credentials",
			"this host needs a bearer token or a client certificate: ask the operator to run `cortex token create --agent NAME`")
	}
	if refused != nil {
		return who, refused
	}
	if claimed != "" && claimed != who.ID {
		return who, refuse(fault.Unauthenticated, "agent_mismatch",
			"the credentials are those of %q, but the agent header says %q: drop the header, or use that agent's token", who.ID, claimed)
	}
	if who.Kind == caller.Operator {
		return who, nil
	}

	var disabled bool
	if who.Roles, disabled = s.Subject(who.ID); disabled {
		return who, refuse(fault.PermissionDenied, "subject_disabled", "%q is disabled: ask the operator to run `cortex role enable`", who.ID)
	}
	return who, nil
}

func (s *Service) byToken(who *caller.Caller, secret string, cert *x509.Certificate) *fault.Error {
	sum := sha256.Sum256([]byte(secret))
	if subtle.ConstantTimeCompare(sum[:], s.operator[:]) == 1 {
		who.ID, who.Kind, who.MayDecide = OperatorID, caller.Operator, true
		return nil
	}

	s.mu.RLock()
	token := s.tokens[sum]
	s.mu.RUnlock()
	if token == nil {
		return refuse(fault.Unauthenticated, "unknown_token", "this host does not know the token: check that it is whole, and meant for this host")
	}
	who.ID = token.Agent
	if state := token.stateAt(s.now()); state != tokenActive {
		return refuse(fault.Unauthenticated, "token_"+state, "token %s is %s: ask the operator for a new one", token.ID, state)
	}
	if cert != nil && certificateName(cert) != token.Agent {
		return refuse(fault.Unauthenticated, "agent_mismatch",
			"the token is that of %q, but the client certificate names %q: present one or the other", token.Agent, certificateName(cert))
	}
	who.MayDecide = who.MayDecide || token.Decide
	return nil
}

func (s *Service) byCertificate(who *caller.Caller, cert *x509.Certificate) *fault.Error {
	name := certificateName(cert)
	if name == "" {
		return refuse(fault.Unauthenticated, "bad_certificate", "the client certificate names no agent: give it a common name, or a URI or DNS name")
	}
	if bad := checkAgent("client certificate", name); bad != nil {
		return refuse(fault.Unauthenticated, "bad_certificate", "%w", bad)
	}
	who.ID = name
	// The handshake checked this, but a connection can outlive a certificate.
	if s.now().After(cert.NotAfter) {
		return refuse(fault.Unauthenticated, "certificate_expired", "the client certificate has expired: connect again with a new one")
	}
	return nil
}

func certificateName(cert *x509.Certificate) string {
	switch {
	case cert.Subject.CommonName != "":
		return cert.Subject.CommonName
	case len(cert.URIs) > 0:
		return cert.URIs[0].String()
	case len(cert.DNSNames) > 0:
		return cert.DNSNames[0]
	}
	return ""
}

// checkAgent accepts the empty id, which is that of an anonymous agent.
func checkAgent(field, id string) *fault.Error {
	if strings.EqualFold(id, OperatorID) {
		return refuse(fault.PermissionDenied, "reserved_name",
			"%s: no agent may be called %q: use another name, or the operator token", field, OperatorID)
	}
	return checkText(field, id, maxName, false)
}

func refuse(kind fault.Kind, code, format string, args ...any) *fault.Error {
	err := fault.New(kind, format, args...)
	err.Code = code
	return err
}
