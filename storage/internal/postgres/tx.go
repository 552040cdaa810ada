package postgres

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// tx is one transaction. Statements whose answer nobody waits for, BEGIN
// among them, collect in batch and travel with the next one that is needed.
type tx struct {
	ctx     context.Context
	conn    *pgxpool.Conn
	batch   *pgx.Batch
	timeout time.Duration
	// err is the first failure. It ends the transaction, even if fn ignores it.
	err error
	// rows is nil in a transaction that only reads.
	rows *rowCache
}

func acquire(ctx context.Context, pool *pgxpool.Pool) (*tx, error) {
	wait, cancel := context.WithTimeout(ctx, tripTimeout)
	defer cancel()
	conn, err := pool.Acquire(wait)
	if err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, classify(err)
	}
	return &tx{ctx: ctx, conn: conn, batch: &pgx.Batch{}, timeout: tripTimeout}, nil
}

// trip makes one round trip. The driver answers a cancellation by closing the
// connection, so a caller that hangs up is noticed between trips only.
func (t *tx) trip(do func(context.Context) error) error {
	if t.err == nil {
		t.err = t.ctx.Err()
	}
	if t.err == nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(t.ctx), t.timeout)
		defer cancel()
		t.err = classify(do(ctx))
	}
	return t.err
}

// send runs the batch.
func (t *tx) send() error {
	batch := t.batch
	if batch.Len() == 0 {
		return t.err
	}
	t.batch = &pgx.Batch{}
	return t.trip(func(ctx context.Context) error { return t.conn.SendBatch(ctx, batch).Close() })
}

// query runs the batch and then sql, and calls row for each row of the answer.
func (t *tx) query(row func(pgx.Rows) error, sql string, args ...any) error {
	t.queue(row, sql, args...)
	return t.send()
}

func (t *tx) queue(row func(pgx.Rows) error, sql string, args ...any) {
	t.batch.Queue(sql, args...).Query(func(rows pgx.Rows) error { return eachRow(rows, row) })
}

func eachRow(rows pgx.Rows, row func(pgx.Rows) error) error {
	defer rows.Close()
	for rows.Next() {
		if err := row(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// expectEpoch keeps a host from using a store whose keys it does not hold.
func (t *tx) expectEpoch(want uuid.UUID) {
	t.batch.Queue("SELECT epoch FROM cortex.store").QueryRow(func(row pgx.Row) error {
		var epoch [16]byte
		if err := row.Scan(&epoch); err != nil {
			return err
		}
		if epoch != want {
			return errReplaced
		}
		return nil
	})
}

// end rolls back what was not committed, and gives up the connection.
func (t *tx) end() {
	conn := t.conn.Conn()
	switch {
	case hasCode(t.err, codeReadOnly):
		// After a failover the URL may lead a new connection to the new primary.
		hangUp(conn)
	case !conn.IsClosed() && conn.PgConn().TxStatus() != 'I':
		ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
		defer cancel()
		_, _ = conn.Exec(ctx, "ROLLBACK") // the pool discards the connection if this fails
	}
	t.conn.Release()
}

// View implements backend.Backend.
func (b *Backend) View(ctx context.Context, fn func(backend.Reader) error) error {
	return b.read(ctx, func(t *tx) error { return fn(t) })
}

func (b *Backend) read(ctx context.Context, fn func(*tx) error) error {
	t, err := acquire(ctx, b.readers)
	if err != nil {
		return err
	}
	defer t.end()
	t.batch.Queue("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
	// Before the snapshot is taken: see cortex.prune.
	t.batch.Queue("LOCK TABLE ONLY cortex.audit IN ACCESS SHARE MODE")
	t.expectEpoch(b.epoch)
	err = fn(t)
	if t.lostConnection() {
		// The others in the pool most likely went the same way.
		b.readers.Reset()
	}
	if err == nil {
		err = t.err
	}
	return err
}

func (t *tx) lostConnection() bool {
	return t.err != nil && fault.KindOf(t.err) == fault.Unavailable && t.conn.Conn().IsClosed()
}
