package audit

import (
	"context"
	"slices"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// logTarget is the target of operations on the log as a whole.
const logTarget = "audit_log"

// The first parts of the host's own operations, by what their records tell of.
var (
	// graphAreas tell of nodes, so namespaces hide them.
	graphAreas = []string{"access", "briefing", "edge", "graph", "node", "retention", "rpc"}
	// rightsAreas can change who may read the log.
	rightsAreas = []string{"config", "plugin", "role", "subject", "token"}
	hostAreas   = slices.Concat(graphAreas, rightsAreas,
		[]string{"audit", "auth", "backup", "decision", "grant", "host", "request", "schema", "security", "store"})
)

// Pass is one request's way through the gate.
type Pass interface {
	// AuditLog decides read, write or delete on the log, and logs a denial.
	// Where no policy decides, an agent is kept to its own records.
	AuditLog(ctx context.Context, action string) (ownOnly bool, err error)
	CanRead(ctx context.Context, h *storage.Header) (bool, error)
	// Namespaces returns those that the caller reads, if it is confined to some.
	Namespaces(ctx context.Context) (readable []string, confined bool)
	Close()
}

// Service is the log as callers get it: each call passes the gate, and is
// recorded. The caller comes in the context.
type Service struct {
	log   *Log
	enter func(context.Context) Pass
}

// NewService returns a Service that enters the gate with enter.
func NewService(log *Log, enter func(context.Context) Pass) *Service { return &Service{log, enter} }

// admit asks the gate. It lets go at once, so that a long export does not keep
// old policy versions loaded.
func (s *Service) admit(ctx context.Context, action string) (*viewer, error) {
	pass := s.enter(ctx)
	defer pass.Close()
	ownOnly, err := pass.AuditLog(ctx, action)
	if err != nil {
		return nil, err
	}
	v := &viewer{log: s.log, who: caller.From(ctx), ownOnly: ownOnly}
	v.readable, v.confined = pass.Namespaces(ctx)
	return v, nil
}

// admitToAll is admit for what concerns every caller's records.
func (s *Service) admitToAll(ctx context.Context, action, what string) (*viewer, error) {
	v, err := s.admit(ctx, action)
	if err == nil && v.ownOnly {
		return nil, fault.New(fault.PermissionDenied, "outside rbac mode only the operator may %s", what)
	}
	return v, err
}

// begin starts a read, and returns the log as it was just before the record of
// that read.
func (s *Service) begin(ctx context.Context, operation, kind string, f *Filter) (*viewer, position, error) {
	if err := f.normalize(); err != nil {
		return nil, nil, err
	}
	v, err := s.admit(ctx, "read")
	if err != nil {
		return nil, nil, err
	}
	at, err := s.log.settled(ctx)
	if err != nil {
		return nil, nil, err
	}
	return v, at, s.log.writeRead(ctx, New(v.who, operation, logTarget, Success()).With("query", kind).With("filter", f))
}

// writeRead records a read. The operator can read a log that cannot be
// written, and the record of that waits in the queue.
func (l *Log) writeRead(ctx context.Context, rec *Record) error {
	err := l.Ready()
	if err == nil {
		err = l.Write(ctx, rec)
	}
	if err == nil || ctx.Err() != nil || !rec.Who.Privileged() {
		return err
	}
	if !l.queue.hold(rec.Entry(l.now)) {
		l.logger.Error("the operator read the audit log, and there is no room to record it", "error", err)
	}
	return nil
}
