// Package grants keeps the operator's exceptions to the rbac policy, and the
// requests by which agents ask for one. It only says whether a grant covers a
// request; the gate decides when that counts. It may import abi, storage,
// audit, objects and caller.
package grants

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/objects"
	"github.com/cortex-host/cortex/storage"
)

// Only what is in force is mirrored in memory. Uses are counted apart, so
// that a use does not make every host reload the grant.
var (
	liveGrants      = objects.Table[Grant]{Name: "grants"}
	endedGrants     = objects.Table[Grant]{Name: "grants_ended"}
	grantUses       = objects.Table[Usage]{Name: "grant_uses"}
	pendingRequests = objects.Table[Request]{Name: "requests"}
	endedRequests   = objects.Table[Request]{Name: "requests_ended"}
)

// The states of grants and requests. They are stored.
const (
	stateActive   = "active"
	stateSpent    = "spent"
	stateRevoked  = "revoked"
	stateExpired  = "expired"
	statePending  = "pending"
	stateApproved = "approved"
	stateDenied   = "denied"
)

// Options are the parts that a Service needs; only Logger may be nil.
type Options struct {
	Store  *storage.Store
	Log    *audit.Log
	Now    func() time.Time
	Logger hclog.Logger
}

// Service is safe for concurrent use.
type Service struct {
	store  *storage.Store
	log    *audit.Log
	now    func() time.Time
	logger hclog.Logger

	count atomic.Int64 // len(grants), for the gate to read without a lock

	mu     sync.RWMutex
	grants map[string]*Grant
	// bySubject holds each subject's grants, oldest first; under "" are those
	// that name no id.
	bySubject map[string][]*Grant
	pending   map[string]*Request
	nextPrune time.Time

	filing sync.Mutex // makes the check for twins and limits exact
}

// New loads the grants in force and the pending requests, and follows their
// changes.
func New(o Options) (*Service, error) {
	s := &Service{
		store: o.Store, log: o.Log, now: o.Now, logger: o.Logger,
		grants: map[string]*Grant{}, bySubject: map[string][]*Grant{}, pending: map[string]*Request{},
	}
	if s.logger == nil {
		s.logger = hclog.NewNullLogger()
	}
	if err := liveGrants.Watch(o.Store, s.mirrorGrants); err != nil {
		return nil, fmt.Errorf("load grants: %w", err)
	}
	if err := pendingRequests.Watch(o.Store, s.mirrorRequests); err != nil {
		return nil, fmt.Errorf("load requests: %w", err)
	}
	return s, nil
}

// Stats counts what is in force, as of the last sweep.
type Stats struct {
	ActiveGrants    int
	PendingRequests int
}

// Stats is cheap enough for every scrape.
func (s *Service) Stats() Stats {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return Stats{ActiveGrants: len(s.grants), PendingRequests: len(s.pending)}
}
