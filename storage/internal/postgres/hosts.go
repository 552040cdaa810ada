package postgres

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
)

// Host is a process that announces itself.
type Host struct {
	ID     uuid.UUID
	SeenAt time.Time
	// Info is what it last announced.
	Info []byte
}

// ID names this process in Hosts.
func (b *Backend) ID() uuid.UUID { return b.id }

// Heartbeat keeps the session, and so this process's locks, for another ten
// seconds: from the first call on, the server ends a session that falls
// silent. It also puts this process in Hosts.
func (b *Backend) Heartbeat(ctx context.Context, info []byte) error {
	return b.inSession(ctx, func(ctx context.Context, s *session) error {
		batch := &pgx.Batch{}
		batch.Queue("SET idle_session_timeout = '10s'")
		s.announced = true
		batch.Queue("SELECT set_config('synchronous_commit', 'off', true)")
		batch.Queue(`INSERT INTO cortex.hosts VALUES ($1, pg_backend_pid(), now(), $2)
				ON CONFLICT (id) DO UPDATE SET pid = pg_backend_pid(), seen_at = now(), info = $2`, [16]byte(b.id), info)
		return s.conn.SendBatch(ctx, batch).Close()
	})
}

// Hosts lists those whose session is alive.
func (b *Backend) Hosts(ctx context.Context) (hosts []Host, err error) {
	err = b.read(ctx, func(t *tx) error {
		return t.query(func(row pgx.Rows) error {
			var h Host
			err := row.Scan((*[16]byte)(&h.ID), &h.SeenAt, &h.Info)
			hosts = append(hosts, h)
			return err
		}, `SELECT id, seen_at, info FROM cortex.hosts
			WHERE seen_at > now() - interval '15 seconds' AND pid IN (SELECT pid FROM pg_stat_activity)`)
	})
	return hosts, err
}
