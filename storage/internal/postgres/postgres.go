// Package postgres is the backend that several hosts share. Each table is an
// SQL table in the schema "cortex", and one table lock puts the writers of all
// hosts in a row. It imports backend, fault and pgx.
package postgres

import (
	"context"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

const (
	connectTimeout = 5 * time.Second
	// tripTimeout ends a round trip to a database that has gone silent.
	tripTimeout = 30 * time.Second
	// bulkTimeout does so where the work grows with the store.
	bulkTimeout = time.Hour

	defaultReaders = 8
)

// Options say how a database is opened.
type Options struct {
	// MustExist makes a database without the schema a fault.NotFound.
	MustExist bool
	// ReadOnly implies MustExist, and refuses Update.
	ReadOnly bool
	// Exclusive fails while anyone else has the store open, and keeps them out.
	Exclusive bool
	// Wakes picks the writes whose commit ends every host's Await.
	Wakes func(backend.Write) bool
}

// Backend is a store in PostgreSQL.
type Backend struct {
	opts    Options
	config  *pgx.ConnConfig
	readers *pgxpool.Pool
	// writer has one connection, so that commits never queue behind reads.
	writer *pgxpool.Pool
	// id names this process among those that share the store.
	id uuid.UUID
	// epoch tells this store from one that a restore has put in its place.
	epoch uuid.UUID

	session  session
	commits  commits
	listener *pgx.Conn
}

// Open connects, and creates the schema if it is not there.
func Open(ctx context.Context, url string, opts Options) (*Backend, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	b := &Backend{opts: opts, config: config.ConnConfig, id: uuid.New()}
	b.commits.turn = make(chan struct{}, 1)
	if err := b.join(ctx); err != nil {
		return nil, err
	}
	config.AfterConnect = prepareConnection
	if b.readers, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err == nil {
		config = config.Copy()
		config.MaxConns, config.MinConns, config.MinIdleConns = 1, 0, 0
		b.writer, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	}
	if err != nil {
		_ = b.Close()
		return nil, err
	}
	return b, nil
}

func parseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// pgx quotes the URL, and cannot always find the password in a bad one.
		return nil, fault.New(fault.InvalidArgument,
			"the database URL cannot be used: it should look like postgres://USER:PASSWORD@HOST:5432/DATABASE, with special characters percent-encoded, and any file that it names must be readable")
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = max(config.MaxConns, defaultReaders)
	}
	config.PingTimeout = connectTimeout
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "cortex"
	}
	conn.RuntimeParams["client_encoding"] = "UTF8"
	return config, nil
}

// prepareConnection overrides what a server may be configured to do otherwise.
// Every query here has an index, and a plan that was cached while its table
// was still small must not go on scanning it.
func prepareConnection(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `
		SET enable_seqscan = off;
		SET jit = off;
		SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
	return err
}

// Traits implements backend.Backend.
func (b *Backend) Traits() backend.Traits {
	return backend.Traits{Name: "postgres", Shared: true, RowPerRecord: true}
}

// Size implements backend.Backend.
func (b *Backend) Size(ctx context.Context) (size int64, err error) {
	err = b.read(ctx, func(t *tx) error { return t.size(&size) })
	return size, err
}

func (t *tx) size(size *int64) error {
	t.batch.Queue(`SELECT coalesce(sum(pg_total_relation_size(oid)), 0)::bigint FROM pg_class
		WHERE relnamespace = 'cortex'::regnamespace AND relkind = 'r'`).
		QueryRow(func(row pgx.Row) error { return row.Scan(size) })
	return t.send()
}

// Close implements backend.Backend. No call to Await may be under way.
func (b *Backend) Close() error {
	for _, pool := range []*pgxpool.Pool{b.readers, b.writer} {
		if pool != nil {
			pool.Close()
		}
	}
	hangUp(b.listener)
	b.leave()
	return nil
}

func hangUp(conn *pgx.Conn) {
	if conn == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx)
}
