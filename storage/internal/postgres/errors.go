package postgres

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/cortex-host/cortex/internal/fault"
)

var (
	errReadOnly = errors.New("the store is open for reading only")
	errReplaced = fault.New(fault.Unavailable,
		"the store in the database was restored or rewritten after this host started; restart the host")
	errUnknownOutcome = fault.New(fault.Unavailable,
		"the database became unavailable during the commit, so the change may or may not be stored; retry with the same id")
)

// The SQLSTATE codes that are told apart.
const (
	codeReadOnly         = "25006"
	codeLockNotAvailable = "55P03"
)

// transientCodes are the codes and classes that say nothing against the
// request: connection, rollback, resources, operator, system and timeouts.
var transientCodes = []string{"08", "40", "53", "57", "58", "25P03", codeReadOnly, codeLockNotAvailable}

// outage keeps its cause out of its text, which agents see: the cause names
// the database's address and user.
type outage struct{ cause error }

func (o outage) Error() string { return "the database is unavailable; retry shortly" }
func (o outage) Unwrap() error { return o.cause }

// Cause returns what lies behind an error of this package, for the host's log.
func Cause(err error) error {
	if o, ok := errors.AsType[outage](err); ok {
		return o.cause
	}
	return err
}

// classify turns an error of the driver into one for the caller.
func classify(err error) error {
	if _, ok := errors.AsType[*fault.Error](err); ok || err == nil {
		return err
	}
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	refusal, answered := errors.AsType[*pgconn.PgError](err)
	switch {
	case connecting || !answered:
		return fault.New(fault.Unavailable, "%w", outage{err})
	case slices.ContainsFunc(transientCodes, func(c string) bool { return strings.HasPrefix(refusal.Code, c) }):
		return fault.New(fault.Unavailable, "%w (%s)", outage{err}, refusal.Message)
	}
	return fmt.Errorf("postgres: %w", err)
}

func hasCode(err error, code string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == code
}
