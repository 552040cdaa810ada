package storage

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestObjects(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		commit(t, s, func(tx *Tx) error {
			for _, key := range []string{"c", "", "gone", "a\x00", strings.Repeat("k", 40000)} {
				tx.Put("roles", key, []byte(key[:min(1, len(key))]))
			}
			tx.Put("rolesc", "", []byte("other"))
			tx.Delete("roles", "gone")
			if _, err := tx.Get("roles", "gone"); !errors.Is(err, ErrNotFound) {
				return fmt.Errorf("a staged delete is not seen: %v", err) //nolint:errorlint // It may be nil.
			}
			return nil
		})
		noError(t, s.PutState(t.Context(), "roles", "b", []byte("b")))
		noError(t, s.PutState(t.Context(), "roles", "c", nil))
		got := mustView(t, s, func(r *Reader) (all []string, err error) {
			err = r.Each("roles", func(key string, value []byte) error {
				again, err := r.Get("roles", key)
				all = append(all, fmt.Sprintf("%.2q=%s=%s", key, value, again))
				return err
			})
			return all, err
		})
		if want := []string{`""==`, `"a\x00"=a=a`, `"b"=b=b`, `"kk"=k=k`}; !slices.Equal(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	})
}

// watched writes down the calls of a watcher.
type watched struct {
	mu    sync.Mutex
	calls []string
}

func watchRoles(t *testing.T, s *Store) *watched {
	w := &watched{}
	noError(t, s.Watch("roles", func(changes []Change, reset bool) {
		call := map[bool]string{true: "reset", false: "change"}[reset]
		for _, c := range changes {
			call += " " + map[bool]string{true: "-" + c.Key, false: c.Key + "=" + string(c.Value)}[c.Deleted]
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.calls = append(w.calls, call)
	}))
	return w
}

func (w *watched) expect(t *testing.T, want ...string) {
	t.Helper()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Equal(w.calls, want) {
		t.Errorf("the watcher got %q, want %q", w.calls, want)
	}
	w.calls = nil
}

func putObject(table, key, value string) func(*Tx) error {
	return logged(func(tx *Tx) error { tx.Put(table, key, []byte(value)); return nil })
}

func TestWatchFollowsCommitsBeforeTheyReturn(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		noError(t, s.Update(t.Context(), putObject("roles", "kai", "1")))
		w := watchRoles(t, s)
		w.expect(t, "reset kai=1")
		commit(t, s, func(tx *Tx) error {
			tx.Put("roles", "ada", []byte("2"))
			tx.Delete("roles", "kai")
			return nil
		})
		w.expect(t, "change ada=2 -kai")
		noError(t, s.Update(t.Context(), putObject("tokens", "kai", "3")))
		_ = s.Update(t.Context(), func(tx *Tx) error { return errors.Join(putObject("roles", "kai", "4")(tx), errors.New("no")) })
		noError(t, s.refresh(t.Context()))
		w.expect(t)
	})
}

func TestWatchLearnsOfACommitThatOnlySeemedToFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var disk failing
		s := opened(t, Options{Ephemeral: true, wrap: disk.wrap})
		w := watchRoles(t, s)
		disk.unsure.Store(true)
		if s.Update(t.Context(), putObject("roles", "kai", "1")) == nil || s.Ready() == nil {
			t.Fatal("the failure went unnoticed")
		}
		time.Sleep(time.Second)
		noError(t, s.Ready())
		w.expect(t, "reset", "reset kai=1")
	})
}
