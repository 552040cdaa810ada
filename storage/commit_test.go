package storage

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// asOneGroup runs the functions in order in one commit, and returns their errors.
func asOneGroup(t *testing.T, s *Store, fns ...func(*Tx) error) []error {
	errs := make([]error, len(fns))
	release := make(chan struct{})
	var all sync.WaitGroup
	all.Go(func() { _ = s.Update(t.Context(), func(*Tx) error { <-release; return nil }) })
	for i, fn := range fns {
		synctest.Wait()
		all.Go(func() {
			defer func() {
				if p := recover(); p != nil {
					errs[i] = fmt.Errorf("panic: %v", p)
				}
			}()
			errs[i] = s.Update(t.Context(), fn)
		})
	}
	synctest.Wait()
	close(release)
	all.Wait()
	return errs
}

func putSample(n int) func(*Tx) error {
	return logged(func(tx *Tx) error { return tx.PutNode(sampleNode(n)) })
}

func TestUpdatesShareACommitButNotAFate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := opened(t, Options{Ephemeral: true})
		var sawEarlier []Header
		errs := asOneGroup(t, s,
			putSample(0),
			func(tx *Tx) error { return errors.Join(putSample(1)(tx), errors.New("own error")) },
			func(tx *Tx) error { _ = putSample(2)(tx); panic("own panic") },
			func(tx *Tx) error { return tx.PutNode(sampleNode(3)) },
			func(tx *Tx) (err error) {
				sawEarlier, err = tx.Headers(NodeQuery{})
				return errors.Join(err, putSample(4)(tx))
			},
		)
		for i, want := range []string{"<nil>", "own error", "panic: own panic", "without a log entry", "<nil>"} {
			if got := fmt.Sprint(errs[i]); !strings.Contains(got, want) {
				t.Errorf("update %d: got %q, want %q", i, got, want)
			}
		}
		nodes := mustView(t, s, allNodes)
		if len(nodes) != 2 || nodes[0].Title != "title 0" || nodes[1].Title != "title 4" || len(sawEarlier) != 1 {
			t.Errorf("stored %+v; the last update saw %+v", nodes, sawEarlier)
		}
		counts := mustView(t, s, (*Reader).Counts)
		if records, commits := len(logRecords(t, s)), s.Stats().Commits; counts.Live != 2 || records != 2 || commits != 1 {
			t.Errorf("%+v, %d records, %d commits", counts, records, commits)
		}
	})
}

func TestALoneWriterWaitsForNoTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := opened(t, withNewKey(t, Options{Ephemeral: true}))
		start := time.Now()
		noError(t, s.Update(t.Context(), putSample(0)))
		noError(t, s.Update(t.Context(), func(*Tx) error { return nil }))
		if waited := time.Since(start); waited != 0 || s.Stats().Commits != 1 {
			t.Errorf("waited %v, %+v", waited, s.Stats())
		}
	})
}

func TestHangingUpWithdrawsOnlyAnUpdateThatHasNotBegun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := opened(t, Options{Ephemeral: true})
		ctx, hangUp := context.WithCancel(t.Context())
		release, begun, queued := make(chan struct{}), make(chan error), make(chan error)
		go func() { begun <- s.Update(ctx, func(tx *Tx) error { <-release; return putSample(0)(tx) }) }()
		synctest.Wait()
		go func() { queued <- s.Update(ctx, putSample(1)) }()
		synctest.Wait()
		hangUp()
		if err := <-queued; !errors.Is(err, context.Canceled) {
			t.Errorf("the queued update: %v", err)
		}
		close(release)
		noError(t, <-begun)
		if nodes := mustView(t, s, allNodes); len(nodes) != 1 {
			t.Errorf("stored %+v", nodes)
		}
	})
}

func TestConcurrentWritersLoseNothing(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		const writers, rounds = 16, 10
		s := opened(t, opts)
		putSamples(t, s, 0, 1)
		var all sync.WaitGroup
		for range writers {
			all.Go(func() {
				for range rounds {
					err := s.Update(t.Context(), logged(func(tx *Tx) error {
						h, err := tx.Header(sampleNode(0).ID)
						h.Version++
						return errors.Join(err, tx.PutHeader(&h))
					}))
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		all.Wait()
		noError(t, s.Close())
		if err := s.Update(t.Context(), putSample(1)); fault.KindOf(err) != fault.Unavailable || s.Ready() == nil {
			t.Errorf("after Close: %v, %v", err, s.Ready())
		}
		s = opened(t, opts)
		version, records := mustView(t, s, allNodes)[0].Version, len(logRecords(t, s))
		if version != 1+writers*rounds || records != 1+writers*rounds {
			t.Errorf("version %d, %d records", version, records)
		}
	})
}

// failing is a backend whose commits fail on demand.
type failing struct {
	backend.Backend
	// full loses a commit, and unsure keeps it but reports a failure.
	full, unsure atomic.Bool
}

var errDiskFull = fault.New(fault.Unavailable, "no space left on device")

func (f *failing) wrap(b backend.Backend) backend.Backend { f.Backend = b; return f }

func (f *failing) Update(ctx context.Context, fn func(backend.Writer) error) error {
	err := f.Backend.Update(ctx, func(w backend.Writer) error {
		err := fn(w)
		if err == nil && f.full.Load() {
			return errDiskFull
		}
		return err
	})
	if err == nil && f.unsure.Swap(false) {
		return errDiskFull
	}
	return err
}

func TestAFailedCommitTurnsReadyRedUntilThereIsRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var disk failing
		s := opened(t, Options{Ephemeral: true, wrap: disk.wrap})
		noError(t, s.Ready())
		disk.full.Store(true)
		for i, err := range asOneGroup(t, s, putSample(0), func(*Tx) error { return errors.New("node 0 exists") }) {
			if !errors.Is(err, errDiskFull) {
				t.Errorf("update %d: %v", i, err)
			}
		}
		time.Sleep(time.Minute)
		synctest.Wait()
		noError(t, s.Update(t.Context(), func(*Tx) error { return nil }))
		if !errors.Is(s.Ready(), errDiskFull) {
			t.Fatalf("Ready = %v on a full disk", s.Ready())
		}
		disk.full.Store(false)
		time.Sleep(time.Second)
		noError(t, s.Ready())
		noError(t, s.Update(t.Context(), putSample(1)))
		if counts, records := mustView(t, s, (*Reader).Counts), logRecords(t, s); counts.Live != 1 || len(records) != 1 {
			t.Errorf("%+v, %d records", counts, len(records))
		}
	})
}
