package postgres

import (
	"encoding/binary"
	"errors"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFault(t testing.TB, err error, kind fault.Kind, text string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), text) {
		t.Fatalf("got %v, want %s with %q", err, kind, text)
	}
}

func open(t testing.TB, url string, opts Options) *Backend {
	t.Helper()
	b, err := Open(t.Context(), url, opts)
	must(t, err)
	t.Cleanup(func() { _ = b.Close() })
	return b
}

func put(t testing.TB, b backend.Backend, key, value string) error {
	return b.Update(t.Context(), func(w backend.Writer) error {
		return w.Apply([]backend.Write{{Table: backend.Objects, Key: []byte(key), Value: []byte(value)}})
	})
}

func get(t testing.TB, b backend.Backend, key string) (value string, err error) {
	err = b.View(t.Context(), func(r backend.Reader) error {
		data, err := r.Get(backend.Objects, []byte(key))
		value = string(data)
		return err
	})
	return value, err
}

func wantValue(t testing.TB, b backend.Backend, key, want string) {
	t.Helper()
	if got, err := get(t, b, key); err != nil || got != want {
		t.Fatalf("%s = %q, %v; want %q", key, got, err, want)
	}
}

func increment(w backend.Writer) error {
	old, err := w.Get(backend.Meta, []byte("n"))
	if err != nil {
		return err
	}
	n, _ := binary.Uvarint(old)
	return w.Apply([]backend.Write{{Table: backend.Meta, Key: []byte("n"), Value: binary.AppendUvarint(nil, n+1)}})
}

func TestHostsStartTogetherAndWriteInTurn(t *testing.T) {
	address := pgtest.URL(t)
	var hosts errgroup.Group
	for range 5 {
		hosts.Go(func() error {
			b, err := Open(t.Context(), address, Options{})
			if err != nil {
				return err
			}
			defer b.Close()
			for i := 0; i < 20 && err == nil; i++ {
				err = b.Update(t.Context(), increment)
			}
			return err
		})
	}
	must(t, hosts.Wait())
	if n := pgtest.Value[int](t, pgtest.Connect(t, address), "SELECT get_byte(value, 0) FROM cortex.meta"); n != 100 {
		t.Fatalf("100 increments made %d", n)
	}
}

func TestOpenExplainsItselfWithoutThePassword(t *testing.T) {
	address := pgtest.URL(t)
	changed := func(change func(*url.URL)) string {
		u, err := url.Parse(address)
		must(t, err)
		change(u)
		return u.String()
	}
	refused := func(address string, opts Options, kind fault.Kind, text string) {
		t.Helper()
		_, err := Open(t.Context(), address, opts)
		wantFault(t, err, kind, text)
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the password shows in %q", err)
		}
	}
	refused("postgres://cortex:hunter2%zz/x@127.0.0.1:port/db", Options{}, fault.InvalidArgument, "percent-encoded")
	refused(changed(func(u *url.URL) { u.User = url.UserPassword("cortex", "hunter2") }), Options{}, fault.Unavailable, "password authentication failed")
	refused(changed(func(u *url.URL) { u.Path = "absent" }), Options{}, fault.Unavailable, `"absent" does not exist`)
	refused(address, Options{ReadOnly: true}, fault.NotFound, "no Cortex store")

	// An ordinary user needs no more than an empty schema of its own.
	pgtest.Exec(t, address, "DROP ROLE IF EXISTS ordinary; CREATE ROLE ordinary LOGIN PASSWORD 'hunter2'")
	ordinary := changed(func(u *url.URL) { u.User = url.UserPassword("ordinary", "hunter2") })
	refused(ordinary, Options{}, fault.FailedPrecondition, "must own the database")
	pgtest.Exec(t, address, "CREATE SCHEMA cortex AUTHORIZATION ordinary")
	b := open(t, ordinary, Options{})
	must(t, b.Heartbeat(t.Context(), []byte("me")))
	appendRecords(t, b, "changes", record(1, "2026-01-01T00:00:00Z"))

	pgtest.Exec(t, address, "UPDATE cortex.store SET schema_version = 99")
	refused(address, Options{}, fault.FailedPrecondition, "newer release")
}

func TestAnOutageIsUnavailableAndPasses(t *testing.T) {
	cluster := pgtest.Start(t)
	b := open(t, cluster.URL(t), Options{})
	must(t, put(t, b, "k", "before"))
	wantValue(t, b, "k", "before")
	held, err := b.TryLock(t.Context(), "job")
	must(t, err)

	cluster.Stop(t)
	for range 2 { // on a connection that died, then on none
		_, readErr := get(t, b, "k")
		for _, err := range []error{readErr, put(t, b, "k", "lost"), b.Heartbeat(t.Context(), []byte("me"))} {
			wantFault(t, err, fault.Unavailable, "database is unavailable")
			if strings.Contains(err.Error(), "127.0.0.1") {
				t.Errorf("agents would learn the database's address from %q", err)
			}
		}
	}
	if held.Err() == nil {
		t.Error("a lock outlived its session")
	}

	cluster.Resume(t)
	wantValue(t, b, "k", "before")
	must(t, put(t, b, "k", "after"))
	must(t, b.Heartbeat(t.Context(), []byte("me")))
}

func TestAStageReplacesAllOrNothing(t *testing.T) {
	address := pgtest.URL(t)
	host := open(t, address, Options{})
	must(t, put(t, host, "old", "1"))
	_, err := Open(t.Context(), address, Options{Exclusive: true})
	wantFault(t, err, fault.FailedPrecondition, "stop every host")

	// A host that is cut off for a while does not hold up a restore.
	host.leave()
	for _, commit := range []bool{false, true} {
		b := open(t, address, Options{Exclusive: true})
		stage, err := b.Stage(t.Context())
		must(t, err)
		wantValue(t, stage, "old", "")
		must(t, put(t, stage, "new", "2"))
		if commit {
			wantFault(t, host.Heartbeat(t.Context(), []byte("me")), fault.Unavailable, "being restored")
			must(t, stage.Commit(t.Context()))
		}
		must(t, errors.Join(stage.Close(), b.Close()))
		if !commit {
			wantValue(t, host, "old", "1")
			wantValue(t, host, "new", "")
		}
	}
	fresh := open(t, address, Options{})
	wantValue(t, fresh, "old", "")
	wantValue(t, fresh, "new", "2")
	_, err = get(t, host, "new")
	wantFault(t, err, fault.Unavailable, "restart the host")
	wantFault(t, put(t, host, "new", "3"), fault.Unavailable, "restart the host")
}

func TestACommitWakesTheOtherHosts(t *testing.T) {
	address := pgtest.URL(t)
	writer, waiter := open(t, address, Options{Wakes: func(backend.Write) bool { return true }}), open(t, address, Options{})
	testkit.Eventually(t, "the host listens", func() bool { return waiter.listen(t.Context()) })
	woken := make(chan struct{})
	go func() {
		defer close(woken)
		waiter.Await(t.Context(), bulkTimeout)
	}()
	must(t, put(t, writer, "role", "reader"))
	testkit.Eventually(t, "the host wakes without polling", func() bool {
		select {
		case <-woken:
			return true
		default:
			return false
		}
	})
}
