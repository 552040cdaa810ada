// Package pgtest gives tests a real PostgreSQL: a throwaway cluster, made by
// initdb, on a free loopback port. Where PostgreSQL is not installed the test
// is skipped, or fails under CORTEX_TEST_ALL=1. It imports testkit and pgx.
package pgtest

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
)

// The shared cluster outlives every test, and ends with the process.
var shared struct {
	once    sync.Once
	cluster *Cluster
	err     error
}

// URL returns the address, password included, of an empty database that is
// dropped when the test ends. All tests of a process share the cluster, which
// does not fsync: use Start to stop a database or to measure one.
func URL(t testing.TB) string {
	t.Helper()
	bin := needPrograms(t)
	shared.once.Do(func() {
		shared.cluster, shared.err = newCluster(bin, "fsync=off", "full_page_writes=off")
	})
	if shared.err != nil {
		t.Fatal(shared.err)
	}
	c := shared.cluster
	name := c.createDatabase(t)
	t.Cleanup(func() { Exec(t, c.url("postgres"), "DROP DATABASE "+name+" WITH (FORCE)") })
	return c.url(name)
}

// URL returns the address, password included, of a new, empty database.
func (c *Cluster) URL(t testing.TB) string {
	t.Helper()
	return c.url(c.createDatabase(t))
}

func (c *Cluster) createDatabase(t testing.TB) string {
	t.Helper()
	name := fmt.Sprintf("test%d", c.databases.Add(1))
	Exec(t, c.url("postgres"), "CREATE DATABASE "+name+" TEMPLATE template0")
	return name
}

func (c *Cluster) url(database string) string {
	return fmt.Sprintf("postgres://cortex:%s@127.0.0.1:%d/%s?sslmode=disable", c.password, c.port, database)
}

// Connect opens a connection that is closed when the test ends.
func Connect(t testing.TB, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(context.Background(), url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// Exec runs SQL on a connection of its own. It may be called from a cleanup.
func Exec(t testing.TB, url, sql string, args ...any) {
	t.Helper()
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close(ctx) }()
	if _, err := conn.Exec(ctx, sql, args...); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
}

// Value returns the single value that a query yields.
func Value[T any](t testing.TB, conn *pgx.Conn, sql string, args ...any) T {
	t.Helper()
	var v T
	if err := conn.QueryRow(context.Background(), sql, args...).Scan(&v); err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return v
}
