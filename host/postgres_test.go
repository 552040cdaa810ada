package host_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

const postgresRBAC = `
[access]
mode = "rbac"
[plugins.rbac]
module = "roles"
[audit]
decisions = "durable"
`

func postgresHost(t *testing.T, url, config, key string) *hosttest.Host {
	return hosttest.Start(t, hosttest.Options{
		Fixed: true, Config: config, Env: map[string]string{"CORTEX_DATABASE_URL": url, "CORTEX_ENCRYPTION_KEY": key},
	})
}

func postgresCreate(t *testing.T, h *hosttest.Host, agent string) codes.Code {
	_, err := pb.NewGraphServiceClient(h.Agent(agent)).CreateNode(t.Context(), &pb.CreateNodeRequest{Node: &pb.Node{Kind: agent, Title: agent, Tags: []string{agent}}})
	return status.Code(err)
}

func TestPostgresManualsQueryRuns(t *testing.T) {
	url := pgtest.URL(t)
	h := postgresHost(t, url, postgresRBAC, "")
	for range 2 {
		if code := postgresCreate(t, h, `o'brien "bob"`); code != codes.PermissionDenied {
			t.Fatal(code)
		}
	}
	manual, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "postgres.md"))
	graphOK(t, err)
	setUp, query, _ := strings.Cut(string(regexp.MustCompile("(?s)```sql\n(.*?)```").FindSubmatch(manual)[1]), "\n\n")
	conn := pgtest.Connect(t, url)
	_, err = conn.Exec(t.Context(), "DROP ROLE IF EXISTS analyst; "+setUp)
	graphOK(t, err)

	var actor string
	var denials int
	graphOK(t, conn.QueryRow(t.Context(), query).Scan(&actor, &denials))
	if actor != `o'brien "bob"` || denials != 2 {
		t.Errorf("%q was denied %d times", actor, denials)
	}
	got := pgtest.Value[string](t, conn, `SELECT concat_ws(' ', actor_kind, operation, length(id), record -> 'actor' ->> 'id' = actor, status = record #>> '{outcome,status}')
		FROM cortex.audit_log WHERE denied LIMIT 1`)
	if want := "agent access.decided 36 t t"; got != want {
		t.Errorf("the view's columns are %q, want %q", got, want)
	}
	if _, err := conn.Exec(t.Context(), "SELECT FROM cortex.boot"); err == nil {
		t.Error("the analyst can read the store's keys")
	}
}

func TestPostgresSeesNoTextWithEncryptionOn(t *testing.T) {
	const marker = "what-a-user-wrote"
	for _, key := range []string{"", storage.GenerateKey()} {
		url, config := pgtest.URL(t), "[audit]\ndecisions = \"durable\"\n"
		if key != "" {
			config += "[security]\nencryption = true\n"
		}
		if code := postgresCreate(t, postgresHost(t, url, config, key), marker); code != codes.OK {
			t.Fatal(code)
		}
		conn := pgtest.Connect(t, url)
		rows, _ := conn.Query(t.Context(), "SELECT 'cortex.' || tablename FROM pg_tables WHERE schemaname = 'cortex'")
		tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
		graphOK(t, err)
		var showing []string
		for _, table := range tables {
			if pgtest.Value[bool](t, conn, "SELECT EXISTS (SELECT FROM "+table+" AS r WHERE r::text ~ ($1 || '|' || encode(convert_to($1, 'UTF8'), 'hex')))", marker) {
				showing = append(showing, table)
			}
		}
		if (key == "") != (showing != nil) {
			t.Errorf("with encryption %v, the text shows in %v", key != "", showing)
		}
		if n := pgtest.Value[int](t, conn, "SELECT count(*) FROM cortex.audit_log"); (key == "") != (n > 0) {
			t.Errorf("with encryption %v, the view has %d rows", key != "", n)
		}
	}
}

func TestPostgresHostsShareWatchedFilesButNotTheOperatorToken(t *testing.T) {
	url := pgtest.URL(t)
	a, b := postgresHost(t, url, postgresRBAC, ""), postgresHost(t, url, postgresRBAC, "")
	_, err := pb.NewHostServiceClient(b.Token(a.OperatorToken())).GetStatus(t.Context(), &pb.GetStatusRequest{})
	if status.Code(err) != codes.Unauthenticated {
		t.Errorf("with the other host's operator token: %v", err)
	}

	open := strings.Replace(postgresRBAC, `mode = "rbac"`, `mode = "open"`, 1)
	a.Write("cortex.toml", open)
	graphOK(t, a.Reload(t.Context()))
	testkit.Eventually(t, "the other host follows", func() bool { return postgresCreate(t, b, "kai") == codes.OK })
	// Looking at its own old file, or getting the new one, changes nothing more.
	graphOK(t, b.Reload(t.Context()))
	b.Write("cortex.toml", open)
	graphOK(t, b.Reload(t.Context()))
	conn := pgtest.Connect(t, url)
	modes := "SELECT string_agg(record #>> '{details,mode}', ' ' ORDER BY seq) FROM cortex.audit_log WHERE operation = 'config.changed'"
	if got := pgtest.Value[string](t, conn, modes); got != "rbac open" {
		t.Errorf("the modes applied were %q", got)
	}

	b.Stop()
	b.Write("cortex.toml", postgresRBAC)
	graphOK(t, b.Resume())
	testkit.Eventually(t, "a start with other files counts as a change", func() bool { return postgresCreate(t, a, "kai") == codes.PermissionDenied })
}
