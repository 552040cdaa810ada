package postgres

import (
	"context"
	"errors"
	"hash/fnv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/internal/fault"
)

// Advisory locks have two keys. The first spells "ctxs" or "ctxj".
const (
	storeLocks int32 = 0x63747873
	jobLocks   int32 = 0x6374786a

	schemaLock int32 = 1
	// presenceLock is shared by all who have the store open.
	presenceLock int32 = 2
)

// session is the connection that holds this process's advisory locks. The
// server frees them when it ends, which is how one host outlives another.
type session struct {
	mu   sync.Mutex
	conn *pgx.Conn
	// held has the locks of conn, and lost ends with conn.
	held map[string]bool
	lost context.Context
	lose context.CancelFunc
	// announced says that the host list has a row of this process.
	announced bool
}

// join makes the first connection. Its errors are for the operator, so unlike
// later ones they tell all.
func (b *Backend) join(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, tripTimeout)
	defer cancel()
	err := b.connect(ctx)
	if err == nil {
		err = checkServer(ctx, b.session.conn)
	}
	if err == nil {
		b.epoch, err = openSchema(ctx, b.session.conn, !b.opts.ReadOnly && !b.opts.MustExist)
	}
	if err == nil {
		return nil
	}
	b.session.drop()
	if _, explained := errors.AsType[*fault.Error](err); explained {
		return err
	}
	return fault.New(fault.Unavailable, "cannot open the database: %w; check the URL, and that PostgreSQL is running", err)
}

func (b *Backend) connect(ctx context.Context) error {
	conn, err := pgx.ConnectConfig(ctx, b.config)
	if err != nil {
		return err
	}
	lock, busy := "pg_advisory_lock_shared", fault.New(fault.Unavailable,
		"the store is being restored, migrated or rewritten; try again when that is done")
	if b.opts.Exclusive {
		lock, busy = "pg_advisory_lock", fault.New(fault.FailedPrecondition,
			"the store in the database is in use; stop every host first (`cortex status` lists them)")
	}
	// The wait lets the server notice a process that has only just ended.
	batch := &pgx.Batch{}
	batch.Queue("SELECT set_config('lock_timeout', '2s', true), set_config('idle_session_timeout', '0', false) FROM pg_settings WHERE name = 'idle_session_timeout'")
	batch.Queue("SELECT "+lock+"($1, $2)", storeLocks, presenceLock)
	if err := conn.SendBatch(ctx, batch).Close(); err != nil {
		hangUp(conn)
		if hasCode(err, codeLockNotAvailable) {
			return busy
		}
		return err
	}
	s := &b.session
	s.conn, s.held = conn, map[string]bool{}
	s.lost, s.lose = context.WithCancel(context.Background())
	return nil
}

func (s *session) drop() {
	if s.conn != nil {
		s.lose()
		hangUp(s.conn)
		s.conn = nil
	}
}

// inSession runs fn on the session, having connected again if need be. Any
// failure ends the session, since its locks are then in doubt.
func (b *Backend) inSession(ctx context.Context, fn func(context.Context, *session) error) error {
	s := &b.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*connectTimeout)
	defer cancel()
	var err error
	switch {
	case s.conn != nil:
	case b.opts.Exclusive:
		return errors.New("the connection that kept hosts out of the database was lost")
	default:
		err = b.connect(ctx)
	}
	if err == nil {
		err = fn(ctx, s)
	}
	if err != nil {
		s.drop()
	}
	return classify(err)
}

// Held confirms that an Exclusive backend has been alone since it was opened.
func (b *Backend) Held(ctx context.Context) error {
	return b.inSession(ctx, func(ctx context.Context, s *session) error { return s.conn.Ping(ctx) })
}

// TryLock takes the named lock, or confirms that this process still has it. It
// returns nil if another has, and else a context that ends when it is lost.
func (b *Backend) TryLock(ctx context.Context, name string) (held context.Context, err error) {
	err = b.inSession(ctx, func(ctx context.Context, s *session) error {
		var err error
		got := s.held[name]
		if got {
			err = s.conn.Ping(ctx)
		} else {
			err = s.conn.QueryRow(ctx, "SELECT pg_try_advisory_lock($1, $2)", jobLocks, lockKey(name)).Scan(&got)
		}
		if got && err == nil {
			s.held[name], held = true, s.lost
		}
		return err
	})
	return held, err
}

// Unlock gives up a lock. If that fails the session ends, and so does the lock.
func (b *Backend) Unlock(name string) {
	_ = b.inSession(context.Background(), func(ctx context.Context, s *session) error {
		if !s.held[name] {
			return nil
		}
		delete(s.held, name)
		_, err := s.conn.Exec(ctx, "SELECT pg_advisory_unlock($1, $2)", jobLocks, lockKey(name))
		return err
	})
}

func lockKey(name string) int32 {
	h := fnv.New32a()
	h.Write([]byte(name))
	return int32(h.Sum32() >> 1)
}

// leave tidies up where it can: a process that is killed does not either.
func (b *Backend) leave() {
	s := &b.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		batch := &pgx.Batch{}
		// Closing frees the locks too, but not before Close returns.
		batch.Queue("SELECT pg_advisory_unlock_all()")
		if s.announced {
			batch.Queue("DELETE FROM cortex.hosts WHERE id = $1 OR seen_at < now() - interval '1 day'", [16]byte(b.id))
			batch.Queue("DELETE FROM cortex.writers WHERE committed_at < now() - interval '1 day'")
		}
		_ = s.conn.SendBatch(ctx, batch).Close()
	}
	s.drop()
}
