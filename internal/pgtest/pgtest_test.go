package pgtest

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/jackc/pgx/v5"
)

func TestClusterSurvivesACrashAndLeavesNothing(t *testing.T) {
	var c *Cluster
	var url string
	t.Run("use", func(t *testing.T) {
		c = Start(t)
		url = c.URL(t)
		Exec(t, url, "CREATE TABLE kept AS SELECT 7 AS n")
		c.Stop(t)
		if _, err := pgx.Connect(context.Background(), url); err == nil {
			t.Fatal("connected to a stopped server")
		}
		c.Resume(t)
		if n := Value[int](t, Connect(t, url), "SELECT n FROM kept"); n != 7 {
			t.Fatalf("n = %d", n)
		}
	})
	if c == nil {
		t.Skip("no cluster was started")
	}
	if _, err := os.Stat(c.dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the cluster's folder is still there: %v", err)
	}
	if _, err := pgx.Connect(context.Background(), url); err == nil {
		t.Error("the server still answers")
	}
}
