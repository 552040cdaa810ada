// Package identity says who a caller is: the operator, or an agent named by a
// token, a client certificate or a header, with its roles. It keeps tokens
// and stored roles, and limits request rates. What a caller may do is the
// gate's business. It may import storage, config, audit, objects and caller.
package identity

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/storage"
)

// Options are the parts that a Service needs; all are required.
type Options struct {
	Store *storage.Store
	Log   *audit.Log
	Auth  config.Auth
	// OperatorToken is what OperatorToken returned.
	OperatorToken string
	// FileRoles returns the live roles file, which nobody may change.
	FileRoles func() map[string][]string
	Now       func() time.Time
	Logger    hclog.Logger
}

// digest is what the host keeps of a token. Tokens are long and random, so a
// fast hash is enough.
type digest = [sha256.Size]byte

// Service authenticates from memory alone. It is safe for concurrent use.
type Service struct {
	store     *storage.Store
	log       *audit.Log
	fileRoles func() map[string][]string
	now       func() time.Time
	logger    hclog.Logger

	trustHeader bool
	operator    digest
	limits      *limiter
	failures    *refusals
	throttled   *refusals

	mu       sync.RWMutex
	tokens   map[digest]*Token
	subjects map[string]*subject
}

// New loads the stored tokens and roles, and follows their changes.
func New(o Options) (*Service, error) {
	if o.OperatorToken == "" {
		return nil, errors.New("identity: no operator token")
	}
	s := &Service{
		store:       o.Store,
		log:         o.Log,
		fileRoles:   o.FileRoles,
		now:         o.Now,
		logger:      o.Logger,
		trustHeader: o.Auth.Mode == config.AuthHeader,
		operator:    sha256.Sum256([]byte(o.OperatorToken)),
		limits:      newLimiter(o.Auth.RateLimits, maxBuckets),
		failures:    newRefusals("auth.failed"),
		throttled:   newRefusals("auth.rate_limited"),
		tokens:      map[digest]*Token{},
		subjects:    map[string]*subject{},
	}
	if len(o.OperatorToken) < strongTokenLength {
		s.logger.Warn("the operator token is short enough to guess", "advised_length", strongTokenLength)
	}
	if err := tokenTable.Watch(o.Store, s.mirrorTokens); err != nil {
		return nil, fmt.Errorf("load tokens: %w", err)
	}
	if err := subjectTable.Watch(o.Store, s.mirrorSubjects); err != nil {
		return nil, fmt.Errorf("load roles: %w", err)
	}
	return s, nil
}

// Stats counts refusals since the start, logged or not.
type Stats struct {
	FailedLogins uint64
	RateLimited  uint64
}

// Stats is cheap enough for every scrape.
func (s *Service) Stats() Stats {
	return Stats{FailedLogins: s.failures.total.Load(), RateLimited: s.throttled.total.Load()}
}
