package identity

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"maps"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const (
	tokenActive  = "active"
	tokenExpired = "expired"
	tokenRevoked = "revoked"
)

// tokenTable keeps ended tokens too, so that a refusal can say whose it was.
var tokenTable = objects.Table[Token]{Name: "tokens"}

// Token is a bearer token as it is stored, by id.
type Token struct {
	ID        string    `json:"id"`
	Agent     string    `json:"agent"`
	Digest    []byte    `json:"sha256"`
	Decide    bool      `json:"decide,omitempty"`
	CreatedAt time.Time `json:"created_at"`
	ExpiresAt time.Time `json:"expires_at,omitzero"`
	RevokedAt time.Time `json:"revoked_at,omitzero"`
	Reason    string    `json:"reason,omitempty"`
	// State is worked out when the token is read.
	State string `json:"-"`
}

func (t *Token) stateAt(now time.Time) string {
	switch {
	case !t.RevokedAt.IsZero():
		return tokenRevoked
	case objects.Lapsed(t.ExpiresAt, now):
		return tokenExpired
	}
	return tokenActive
}

// newSecret has a prefix so that people and secret scanners know it on sight.
func newSecret() string {
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails
	return "cortex_" + base64.RawURLEncoding.EncodeToString(random[:])
}

// CreateToken returns a new token and its secret. A life of 0 has no end.
func (s *Service) CreateToken(ctx context.Context, agent string, decide bool, life time.Duration) (*Token, string, error) {
	if err := checkSubject("agent", agent); err != nil {
		return nil, "", err
	}
	who, now, secret := caller.From(ctx), s.now().UTC(), newSecret()
	sum := sha256.Sum256([]byte(secret))
	t := &Token{
		ID: objects.NewID(), Agent: agent, Digest: sum[:], Decide: decide,
		CreatedAt: now, ExpiresAt: objects.Expiry(now, life), Reason: who.Reason, State: tokenActive,
	}
	err := s.store.Update(ctx, func(tx *storage.Tx) error {
		if err := tokenTable.Put(tx, t.ID, t); err != nil {
			return err
		}
		return s.log.Append(tx, objects.Done(who, "token.created", t.ID, objects.Details{"agent": agent, "decide": decide, "expires_at": t.ExpiresAt}))
	})
	if err != nil {
		return nil, "", err
	}
	return t, secret, nil
}

// Tokens lists the active tokens, or all, of one agent or of every agent.
func (s *Service) Tokens(ctx context.Context, agent string, all bool) ([]*Token, error) {
	now := s.now()
	return objects.Select(ctx, s.store, func(t *Token) bool {
		t.State = t.stateAt(now)
		return (agent == "" || t.Agent == agent) && (all || t.State == tokenActive)
	}, tokenTable)
}

// RevokeToken takes an id, or a unique start or end of one.
func (s *Service) RevokeToken(ctx context.Context, id string) (*Token, error) {
	id, err := objects.Resolve(ctx, s.store, "token", id, tokenTable)
	if err != nil {
		return nil, err
	}
	var t *Token
	err = s.store.Update(ctx, func(tx *storage.Tx) error {
		var err error
		if t, err = tokenTable.Get(&tx.Reader, id); err != nil {
			return err
		}
		if t == nil || !t.RevokedAt.IsZero() {
			return fault.New(fault.FailedPrecondition, "token %s is already revoked", id)
		}
		t.RevokedAt, t.State = s.now().UTC(), tokenRevoked
		if err := tokenTable.Put(tx, id, t); err != nil {
			return err
		}
		return s.log.Append(tx, objects.Done(caller.From(ctx), "token.revoked", id, objects.Details{"agent": t.Agent}))
	})
	if err != nil {
		return nil, err
	}
	return t, nil
}

func (s *Service) mirrorTokens(changes []objects.Change[Token], reset bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reset {
		clear(s.tokens)
	}
	for _, c := range changes {
		if c.Err != nil {
			s.logger.Error("a stored token is damaged, and will be refused", "error", c.Err)
		}
		if c.Value == nil || len(c.Value.Digest) != sha256.Size {
			maps.DeleteFunc(s.tokens, func(_ digest, t *Token) bool { return t.ID == c.Key })
			continue
		}
		s.tokens[digest(c.Value.Digest)] = c.Value
	}
}
