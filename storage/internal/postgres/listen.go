package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// channel carries word, and nothing more, of the commits that Options.Wakes picks.
const channel = "cortex_changed"

// Await returns when a commit may have woken it, and after wait at the latest.
// Messages get lost, so it is only ever a hint to look. One goroutine at a time
// may call it.
func (b *Backend) Await(ctx context.Context, wait time.Duration) {
	if b.listener == nil && b.listen(ctx) {
		return // for what happened while nobody listened
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	if b.listener != nil {
		if _, err := b.listener.WaitForNotification(ctx); err == nil {
			b.drain()
			return
		}
		if b.listener.IsClosed() {
			b.listener = nil
		}
	}
	<-ctx.Done()
}

// drain discards the rest of a burst, for which one look will do.
func (b *Backend) drain() {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Millisecond)
	defer cancel()
	for {
		if _, err := b.listener.WaitForNotification(ctx); err != nil {
			return
		}
	}
}

func (b *Backend) listen(ctx context.Context) bool {
	// A slow attempt would hold up the polling that makes up for it.
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, b.config)
	if err != nil {
		return false
	}
	if _, err := conn.Exec(ctx, "SET idle_session_timeout = 0; LISTEN "+channel); err != nil {
		hangUp(conn)
		return false
	}
	b.listener = conn
	return true
}
