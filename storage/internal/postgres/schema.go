package postgres

import (
	"context"
	_ "embed"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

const (
	// schemaVersion numbers the SQL objects. What the rows hold has a version
	// of its own, which is the Store's business.
	schemaVersion = 1
	// oldestServer is the first with idle_session_timeout.
	oldestServer = 14
)

//go:embed schema.sql
var schemaSQL string

func tableName(t backend.Table) string { return "cortex." + t.String() }

// openSchema returns the store's epoch, having made the schema if need be.
func openSchema(ctx context.Context, conn *pgx.Conn, create bool) (epoch uuid.UUID, err error) {
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(t pgx.Tx) error {
		// Hosts that start together take turns, and all but the first find it done.
		if _, err := t.Exec(ctx, "SELECT pg_advisory_xact_lock($1, $2)", storeLocks, schemaLock); err != nil {
			return err
		}
		var hasSchema, hasStore bool
		err := t.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'cortex'),
			EXISTS (SELECT FROM pg_tables WHERE schemaname = 'cortex' AND tablename = 'store')`).Scan(&hasSchema, &hasStore)
		switch {
		case err != nil:
			return err
		case !hasStore && !create:
			return fault.New(fault.NotFound, "the database holds no Cortex store; check the database URL")
		case !hasStore:
			if _, err := t.Exec(ctx, creationSQL(hasSchema)); err != nil {
				return fault.New(fault.FailedPrecondition,
					"cannot create the schema \"cortex\": %w; the user must own the database, or an empty schema of that name", err)
			}
		}
		var version int
		if err := t.QueryRow(ctx, "SELECT schema_version, epoch FROM cortex.store").Scan(&version, &epoch); err != nil {
			return err
		}
		if version != schemaVersion {
			return fault.New(fault.FailedPrecondition,
				"the database has schema version %d and this release knows %d; use a newer release of Cortex", version, schemaVersion)
		}
		return nil
	})
	return epoch, err
}

func creationSQL(hasSchema bool) string {
	var sql strings.Builder
	if !hasSchema {
		// IF NOT EXISTS would still ask for the right to create one.
		sql.WriteString("CREATE SCHEMA cortex;\n")
	}
	for _, t := range backend.Tables() {
		value := ", value bytea NOT NULL"
		if t.Index() {
			value = ""
		}
		sql.WriteString("CREATE TABLE " + tableName(t) + " (key bytea PRIMARY KEY" + value + ");\n")
	}
	sql.WriteString(schemaSQL)
	sql.WriteString("INSERT INTO cortex.store VALUES (" + strconv.Itoa(schemaVersion) + ", gen_random_uuid());")
	return sql.String()
}

func checkServer(ctx context.Context, conn *pgx.Conn) error {
	var major int
	var encoding string
	err := conn.QueryRow(ctx, "SELECT current_setting('server_version_num')::int / 10000, current_setting('server_encoding')").Scan(&major, &encoding)
	switch {
	case err != nil:
		return err
	case major < oldestServer:
		return fault.New(fault.FailedPrecondition, "the server runs PostgreSQL %d; Cortex needs %d or later", major, oldestServer)
	case encoding != "UTF8":
		return fault.New(fault.FailedPrecondition,
			"the database's encoding is %s; create one with ENCODING 'UTF8' TEMPLATE template0", encoding)
	}
	return nil
}
