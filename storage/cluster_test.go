package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage/internal/postgres"
)

// clusterOf starts hosts at the same moment.
func clusterOf(t *testing.T, n int, opts Options) []*Store {
	t.Helper()
	hosts := make([]*Store, n)
	var starts errgroup.Group
	for i := range hosts {
		starts.Go(func() (err error) {
			if hosts[i], err = Open(t.Context(), opts); err == nil {
				t.Cleanup(func() { _ = hosts[i].Close() })
			}
			return err
		})
	}
	noError(t, starts.Wait())
	return hosts
}

// clusterMirror follows the object "k" of the table "roles".
func clusterMirror(t *testing.T, s *Store) (is func(string) func() bool) {
	var value atomic.Value
	noError(t, s.Watch("roles", func(changes []Change, _ bool) {
		for _, c := range changes {
			value.Store(string(c.Value))
		}
	}))
	return func(want string) func() bool { return func() bool { return value.Load() == want } }
}

func TestHostsAppendToOneLogThroughAKeyRotation(t *testing.T) {
	hosts := clusterOf(t, 3, copyPlace(t, "postgres", copyKey(t)))
	const writers, each = 4, 15
	var load errgroup.Group
	for i := range len(hosts) * writers {
		load.Go(func() (err error) {
			for n := 0; n < each && err == nil; n++ {
				err = hosts[i%len(hosts)].Update(t.Context(), func(tx *Tx) (err error) {
					if i == 0 && n == each/2 {
						_, err = tx.RotateKey()
					}
					_, added := copyAddNode(tx, "")
					return errors.Join(err, added)
				})
			}
			return err
		})
	}
	noError(t, load.Wait())
	total := len(hosts) * writers * each
	var stats Stats
	for _, s := range hosts {
		testkit.Eventually(t, "the host has only the new key", func() bool { return s.ring.Load().Current() == 2 && s.ring.Load().Len() == 1 })
		if span := copyVerify(t, s)[StreamChanges]; span != (LogSpan{1, uint64(total)}) {
			t.Fatal(span)
		}
		stats.Updates, stats.Commits = stats.Updates+s.Stats().Updates, stats.Commits+s.Stats().Commits
	}
	if stats.Commits >= stats.Updates {
		t.Errorf("no commit was shared: %+v", stats)
	}
	copyContentOf(t, opened(t, hosts[0].opts)) // a newcomer opens every row
	noError(t, hosts[1].View(t.Context(), func(r *Reader) error {
		if counts, err := r.Counts(); err != nil || counts.Live != int64(total) {
			return fmt.Errorf("%+v: %w", counts, err)
		}
		return nil
	}))
}

func TestAChangeReachesAHostThatMissesTheMessage(t *testing.T) {
	opts := copyPlace(t, "postgres", RootKey{})
	s := opened(t, opts)
	is := clusterMirror(t, s)
	conn := pgtest.Connect(t, opts.URL)
	_, err := conn.Exec(t.Context(), "LISTEN cortex_changed")
	noError(t, err)

	noError(t, opened(t, opts).PutState(t.Context(), "roles", "k", []byte("announced")))
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	_, err = conn.WaitForNotification(ctx)
	noError(t, err)
	testkit.Eventually(t, "the change arrives", is("announced"))

	silent, err := postgres.Open(t.Context(), opts.URL, postgres.Options{})
	noError(t, err)
	writer := newStore(silent, opts)
	defer writer.Close()
	noError(t, writer.load(t.Context()))
	noError(t, writer.PutState(t.Context(), "roles", "k", []byte("unannounced")))
	testkit.Eventually(t, "polling finds the change", is("unannounced"))
}

func TestAHostThatCannotConfirmIsNotReady(t *testing.T) {
	opts := copyPlace(t, "postgres", RootKey{})
	opts.MaxStaleness = 200 * time.Millisecond
	s := opened(t, opts)
	// The database neither answers nor fails.
	stall, err := pgtest.Connect(t, opts.URL).Begin(t.Context())
	noError(t, err)
	_, err = stall.Exec(t.Context(), "LOCK TABLE cortex.boot")
	noError(t, err)
	testkit.Eventually(t, "the host stops answering", func() bool { return s.Ready() != nil })
	copyRefused(t, s.Ready(), fault.Unavailable, "confirm for 200ms that it is current")
	noError(t, stall.Rollback(t.Context()))
	testkit.Eventually(t, "the host answers again", func() bool { return s.Ready() == nil })
}

func TestHostsRecoverFromAnOutage(t *testing.T) {
	database := pgtest.Start(t)
	hosts := clusterOf(t, 2, Options{URL: database.URL(t)})
	is := clusterMirror(t, hosts[1])
	lost := make(chan error)
	noError(t, hosts[0].Exclusive(t.Context(), "other", func(context.Context) error {
		go func() {
			lost <- hosts[1].Exclusive(t.Context(), "sweep", func(ctx context.Context) error {
				lost <- nil
				<-ctx.Done()
				return ctx.Err()
			})
		}()
		return <-lost
	}))

	database.Stop(t)
	copyRefused(t, <-lost, fault.Unavailable, "another may take over")
	copyRefused(t, hosts[0].PutState(t.Context(), "roles", "k", []byte("refused")), fault.Unavailable, "database")
	for _, s := range hosts {
		testkit.Eventually(t, "the host is not ready", func() bool { return fault.KindOf(s.Ready()) == fault.Unavailable })
	}

	database.Resume(t)
	for _, s := range hosts {
		testkit.Eventually(t, "the host is ready", func() bool { return s.Ready() == nil })
	}
	noError(t, hosts[0].PutState(t.Context(), "roles", "k", []byte("after")))
	testkit.Eventually(t, "changes arrive again", is("after"))
}

func TestOneHostLeadsAndAnotherTakesOver(t *testing.T) {
	opts := copyPlace(t, "postgres", copyKey(t))
	hosts := clusterOf(t, 2, opts)
	for i, s := range hosts {
		s.Announce(func() HostInfo { return HostInfo{Name: fmt.Sprint(i), Policies: map[string]string{"rbac": copyMarker}} })
	}
	for range 2 {
		for i, s := range hosts {
			if leads, err := s.Lead(t.Context(), "sweep"); err != nil || leads != (i == 0) {
				t.Fatalf("host %d: %v, %v", i, leads, err)
			}
		}
	}
	listed := func(want ...string) func() bool {
		return func() bool {
			list, err := hosts[1].Hosts(t.Context())
			noError(t, err)
			var got []string
			for _, h := range list {
				got = append(got, fmt.Sprintln(h.Name, h.Policies["rbac"] == copyMarker, h.Jobs, h.Self))
			}
			slices.Sort(got)
			return slices.Equal(got, want)
		}
	}
	testkit.Eventually(t, "both hosts are listed", listed("0 true [sweep] false\n", "1 true [] true\n"))
	conn := pgtest.Connect(t, opts.URL)
	if n := pgtest.Value[int](t, conn, "SELECT count(*) FROM cortex.hosts WHERE position($1 IN info) = 0", []byte(copyMarker)); n != 2 {
		t.Errorf("%d of 2 hosts seal what they announce", n)
	}

	noError(t, hosts[0].Close())
	if leads, err := hosts[1].Lead(t.Context(), "sweep"); err != nil || !leads {
		t.Fatal(leads, err)
	}
	testkit.Eventually(t, "one host is listed", listed("1 true [sweep] true\n"))
}

func TestExclusiveRunsNeverOverlap(t *testing.T) {
	for _, kind := range []string{"bbolt", "postgres"} {
		t.Run(kind, func(t *testing.T) {
			opts := copyPlace(t, kind, RootKey{})
			hosts := []*Store{opened(t, opts)}
			if kind == "postgres" {
				hosts = append(hosts, opened(t, opts))
			}
			var alone sync.Mutex
			var runs errgroup.Group
			for i := range 6 {
				s := hosts[i%len(hosts)]
				runs.Go(func() error {
					return s.Exclusive(t.Context(), "sweep", func(ctx context.Context) error {
						if !alone.TryLock() {
							return errors.New("two runs overlap")
						}
						defer alone.Unlock()
						return s.PutState(ctx, "state", "k", []byte("v"))
					})
				})
			}
			noError(t, runs.Wait())
		})
	}
}
