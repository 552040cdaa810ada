package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// settleFor is how long a host tries to learn what became of a commit.
const settleFor = 3 * time.Second

// commits is what one write transaction leaves for the next. It belongs to
// whoever has put a token in turn.
type commits struct {
	turn  chan struct{}
	count int64
	// habits are the bookkeeping rows that recent transactions read.
	habits habits
}

// Update implements backend.Backend. It takes two round trips, and one more
// for each read that the rows fetched at the start do not answer.
func (b *Backend) Update(ctx context.Context, fn func(backend.Writer) error) error {
	if b.opts.ReadOnly {
		return errReadOnly
	}
	select {
	case b.commits.turn <- struct{}{}:
		defer func() { <-b.commits.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	inDoubt, err := b.write(ctx, fn)
	if inDoubt {
		return b.settle(context.WithoutCancel(ctx), err)
	}
	return err
}

func (b *Backend) write(ctx context.Context, fn func(backend.Writer) error) (inDoubt bool, err error) {
	t, err := b.beginWrite(ctx)
	if err != nil {
		return false, err
	}
	defer t.end()
	if err := fn(t); err != nil {
		return false, err
	}
	if err := errors.Join(t.err, ctx.Err()); err != nil || !t.rows.wrote {
		return false, err
	}
	t.queueWrites()
	if t.rows.wake {
		t.batch.Queue("NOTIFY " + channel)
	}
	b.commits.count++
	t.batch.Queue(`INSERT INTO cortex.writers VALUES ($1, $2, now())
		ON CONFLICT (id) DO UPDATE SET last_commit = $2, committed_at = now()`, [16]byte(b.id), b.commits.count)
	t.batch.Queue("COMMIT")
	err = t.send()
	return t.lostConnection(), err
}

// beginWrite takes the writers' lock. Nothing has happened yet if that fails,
// so a connection that died in the pool is simply replaced.
func (b *Backend) beginWrite(ctx context.Context) (*tx, error) {
	for retried := false; ; retried = true {
		t, err := acquire(ctx, b.writer)
		if err != nil {
			return nil, err
		}
		t.batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
		// A host that freezes or is cut off must not keep the lock from the others.
		t.batch.Queue("SET LOCAL idle_in_transaction_session_timeout = '10s'")
		t.batch.Queue("LOCK TABLE cortex.write_lock IN EXCLUSIVE MODE")
		t.expectEpoch(b.epoch)
		t.rows = newRowCache(&b.commits.habits, b.opts.Wakes)
		t.prefetch()
		if err = t.send(); err == nil {
			return t, nil
		}
		stale := t.lostConnection() && !errors.Is(err, context.DeadlineExceeded)
		t.end()
		if retried || !stale {
			return nil, err
		}
	}
}

// settle finds out whether the commit whose answer was lost took place. Once
// this host holds the lock again that transaction is over, one way or the
// other. Its transaction id would not do: after a crash it may be given anew.
func (b *Backend) settle(ctx context.Context, cause error) error {
	for deadline := time.Now().Add(settleFor); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		t, err := b.beginWrite(ctx)
		if err != nil {
			continue
		}
		var last int64
		err = t.query(func(row pgx.Rows) error { return row.Scan(&last) },
			"SELECT last_commit FROM cortex.writers WHERE id = $1", [16]byte(b.id))
		t.end()
		switch {
		case err != nil:
		case last == b.commits.count:
			return nil
		default:
			return cause
		}
	}
	return errUnknownOutcome
}
