package storage

import (
	"context"
	"errors"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/postgres"
)

// site is where a store is or will be, held against hosts and other commands.
type site interface {
	// current returns the backend of the store that is there, or why there is
	// none. That is a fault.NotFound only if there is nothing to lose.
	current() (backend.Backend, error)
	// stage returns an empty backend. Nothing shows of it before commit.
	stage(ctx context.Context) (backend.Backend, error)
	// commit puts the staged store in place of the current one, atomically and durably.
	commit(ctx context.Context) error
	// close drops whatever was staged and not committed.
	close()
	String() string
}

// claim takes the site that opts name. It sets one up only if create is set.
func claim(ctx context.Context, opts Options, create bool) (site, error) {
	switch {
	case opts.Ephemeral:
		return nil, fault.New(fault.FailedPrecondition, "an ephemeral store has no place of its own")
	case opts.Encryption && opts.Key.IsZero():
		return nil, errNoKey
	case opts.URL != "":
		return claimDatabase(ctx, opts.URL, create)
	}
	return claimFile(opts.Dir, create)
}

// unlockAt opens the store at a site for reading. The site closes it.
func unlockAt(ctx context.Context, at site, opts Options) (*Store, error) {
	b, err := at.current()
	if err != nil {
		return nil, err
	}
	opts.ReadOnly = true
	s := newStore(b, opts)
	return s, s.load(ctx)
}

// checkVacant fails if replacing the store at a site would lose one.
func checkVacant(at site) error {
	if _, err := at.current(); err != nil && fault.KindOf(err) == fault.NotFound {
		return nil
	}
	return fault.New(fault.AlreadyExists, "%s already holds a store; pass --force to replace it", at)
}

// databaseSite is a PostgreSQL database.
type databaseSite struct {
	db       *postgres.Backend
	occupied bool
	staged   *postgres.Stage
}

func claimDatabase(ctx context.Context, url string, create bool) (site, error) {
	db, err := postgres.Open(ctx, url, postgres.Options{Exclusive: true, MustExist: !create})
	if err != nil {
		return nil, err
	}
	d := &databaseSite{db: db}
	switch err := db.View(ctx, checkEmpty); {
	case errors.Is(err, errEmpty):
	case fault.KindOf(err) == fault.DataLoss: // how checkEmpty reports any row
		d.occupied = true
	default:
		return nil, errors.Join(err, db.Close())
	}
	return d, nil
}

func (d *databaseSite) String() string { return "the database" }

func (d *databaseSite) current() (backend.Backend, error) {
	if !d.occupied {
		return nil, fault.New(fault.NotFound, "the database holds no Cortex store; check the database URL")
	}
	return d.db, nil
}

func (d *databaseSite) stage(ctx context.Context) (_ backend.Backend, err error) {
	if err := d.db.Held(ctx); err != nil {
		return nil, err
	}
	if d.staged, err = d.db.Stage(ctx); err != nil {
		return nil, err
	}
	return d.staged, nil
}

func (d *databaseSite) commit(ctx context.Context) error {
	if err := d.db.Held(ctx); err != nil {
		return err
	}
	return d.staged.Commit(ctx)
}

func (d *databaseSite) close() {
	if d.staged != nil {
		_ = d.staged.Close()
	}
	_ = d.db.Close()
}
