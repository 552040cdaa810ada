package registry

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
	"github.com/cortex-host/cortex/testplugins"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// sharedStore returns what several registries can open, as several hosts do.
func sharedStore(t *testing.T) Options {
	t.Helper()
	store, err := storage.Open(t.Context(), storage.Options{Ephemeral: true})
	must(t, err)
	opts := Options{
		Config: config.Default(), Store: store, Now: time.Now, Logger: hclog.NewNullLogger(),
		Runtime: sandbox.NewRuntime(sandbox.Options{CacheDir: testkit.CacheDir(t)}),
	}
	opts.Log, err = audit.Open(t.Context(), audit.Options{Store: store, Config: opts.Config.Audit, Now: opts.Now, Logger: opts.Logger})
	must(t, err)
	t.Cleanup(func() {
		opts.Runtime.Close()
		must(t, errors.Join(opts.Log.Close(context.Background()), store.Close()))
	})
	return opts
}

func open(t *testing.T, opts Options) *Registry {
	t.Helper()
	r, err := Open(t.Context(), opts)
	must(t, err)
	t.Cleanup(r.Close)
	return r
}

func load(t *testing.T, r *Registry, module []byte) *Entry {
	t.Helper()
	trial, err := r.Try(t.Context(), Candidate{Slot: abi.SlotRBAC, Module: module})
	must(t, err)
	defer trial.Close()
	entry, err := r.Activate(t.Context(), trial)
	must(t, err)
	return entry
}

// answer returns the code of the rbac slot's answer.
func answer(ctx context.Context, r *Registry) string {
	s := r.Acquire()
	defer s.Release()
	var d abi.Decision
	_ = s.Decide(ctx, &abi.Request{}, &d) // a failure has its code too
	return d.Code
}

// tamper changes the store behind the registry's back.
func tamper(t *testing.T, opts Options, change func(*storage.Tx) error) {
	t.Helper()
	must(t, opts.Store.Update(t.Context(), func(tx *storage.Tx) error {
		return errors.Join(change(tx), opts.Log.Append(tx, audit.New(caller.Job("test"), "plugin.loaded", "rbac", audit.Success())))
	}))
}

func TestAHeldSnapshotKeepsItsVersionAndNoMore(t *testing.T) {
	r := open(t, sharedStore(t))
	old := load(t, r, testplugins.Allow())
	held := r.Acquire()
	load(t, r, testplugins.Deny())
	var d abi.Decision
	must(t, held.Decide(t.Context(), &abi.Request{}, &d))
	if now := answer(t.Context(), r); d.Code != "test_allow" || held.Version(abi.SlotRBAC) != old.ID() || now != "test_deny" {
		t.Errorf("the held snapshot answers %q and a new one %q", d.Code, now)
	}
	<-held.Replaced()
	held.Release()

	var readers sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	for range 2 {
		readers.Go(func() {
			for ctx.Err() == nil {
				if code := answer(t.Context(), r); !strings.HasPrefix(code, "test_") {
					t.Errorf("during a swap: %s", code)
					return
				}
			}
		})
	}
	for i := range 20 {
		load(t, r, [][]byte{testplugins.Allow(), testplugins.Deny()}[i%2])
	}
	stop()
	readers.Wait()
	r.loader.plugins.mu.Lock()
	defer r.loader.plugins.mu.Unlock()
	if n := len(r.loader.plugins.byID); n != len(slots) {
		t.Errorf("%d versions are loaded", n)
	}
	if n := testing.AllocsPerRun(100, func() { r.Acquire().Release() }); n != 0 {
		t.Errorf("a snapshot costs %v allocations", n)
	}
}

func TestAHostThatIsBehindStopsAnsweringAfterTheBound(t *testing.T) {
	opts := sharedStore(t)
	first := open(t, opts)
	load(t, first, testplugins.Allow())
	follower := func(bound time.Duration) *Registry {
		c := *opts.Config
		c.Storage.MaxStaleness = config.Duration(bound)
		own := opts
		own.Config = &c
		return open(t, own)
	}
	patient, strict := follower(time.Hour), follower(time.Millisecond)

	// As if both took for ever to compile.
	patient.fetching.Lock()
	strict.fetching.Lock()
	load(t, first, testplugins.Deny())
	testkit.Eventually(t, "the bound passes", func() bool { return strict.Ready() != nil })
	if late, early := answer(t.Context(), strict), answer(t.Context(), patient); late != sandbox.CodeUnavailable || early != "test_allow" || patient.Ready() != nil {
		t.Errorf("past the bound %q, within it %q", late, early)
	}
	patient.fetching.Unlock()
	strict.fetching.Unlock()
	for _, r := range []*Registry{patient, strict} {
		testkit.Eventually(t, "it catches up", func() bool { return answer(t.Context(), r) == "test_deny" && r.Ready() == nil })
	}
}

func TestAStockVersionFollowsTheBinary(t *testing.T) {
	opts := sharedStore(t)
	r := open(t, opts)
	load(t, r, testplugins.Allow())
	trial, err := r.Try(t.Context(), Candidate{Slot: abi.SlotRBAC, Stock: "acl", ConfigName: "c.yaml", Config: []byte("policies: [{name: all, effect: deny}]")})
	must(t, err)
	entry, err := r.Activate(t.Context(), trial)
	must(t, err)
	trial.Close()
	want := answer(t.Context(), r)
	r.Close()

	// The store as an older release would have left it.
	older := *entry
	older.Hash = hash([]byte("an older stock module"))
	tamper(t, opts, func(tx *storage.Tx) error {
		state, err := getState(&tx.Reader, abi.SlotRBAC)
		state.Active = &older
		return errors.Join(err, put(tx, stateTable, "rbac", state), put(tx, historyTable, entryKey(abi.SlotRBAC, older.Seq), older))
	})
	open(t, opts).Close()
	r = open(t, opts)
	history, err := r.History(t.Context(), abi.SlotRBAC, 0, 2)
	must(t, err)
	if got := answer(t.Context(), r); got != want || history[0].Action != actionUpgraded || history[0].ID() != entry.ID() || history[1].ID() != older.ID() {
		t.Errorf("it answers %q, want %q; the history is %+v, %+v", got, want, history[0], history[1])
	}
	// The upgrade is no step to undo.
	_, err = r.Rollback(t.Context(), abi.SlotRBAC, "")
	must(t, err)
	if got := answer(t.Context(), r); got != "test_allow" {
		t.Errorf("after a rollback it answers %q", got)
	}
}

func TestAStoredModuleThatWasAlteredDoesNotRun(t *testing.T) {
	opts := sharedStore(t)
	r := open(t, opts)
	entry := load(t, r, testplugins.Deny())
	r.Close()
	tamper(t, opts, func(tx *storage.Tx) error {
		tx.Put(blobTable, entry.Hash, testplugins.Allow())
		return nil
	})
	r = open(t, opts)
	if got, status := answer(t.Context(), r), r.Status(); got != sandbox.CodeUnavailable || fault.KindOf(r.Ready()) != fault.Unavailable ||
		!strings.Contains(status.Slot(abi.SlotRBAC).Active.Problem, "altered") {
		t.Fatalf("it answers %q, with %q", got, status.Warnings)
	}
	load(t, r, testplugins.Deny())
	r.Close()
	if got := answer(t.Context(), open(t, opts)); got != "test_deny" {
		t.Errorf("after loading it again, it answers %q", got)
	}
}

func TestRolesFile(t *testing.T) {
	want := map[string][]string{"a": {"x"}, "007": {"x", "y", "z"}, "none": {}, "Hu": {"Admin"}}
	for name, text := range map[string]string{
		"r.yaml": "agents:\n  a: {role: x, permissions: [any, thing]}\n  007: {role: z, roles: [y, x, y]}\n  none: {roles: []}\nHumans:\n  Hu: {Role: ' Admin'}\n",
		"r.toml": "[agents]\na.role = 'x'\n007.roles = ['x', 'y', 'z']\nnone.roles = []\n[humans.Hu]\nroles = 'Admin'\n",
	} {
		if got, err := parseRoles(name, []byte(text)); err != nil || !maps.EqualFunc(got, want, slices.Equal) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	for text, want := range map[string]string{
		"# later":                                        "r.yaml:1: the file is empty",
		"agent:\n  a: {role: x}":                         `r.yaml:1: unknown key "agent": the nearest valid key is "agents"`,
		"agents:\n  a: {role: x}\n  b:":                  `r.yaml:3: "b" has no role`,
		"agents:\n  a: {permissions: [x]}":               "`permissions` decides nothing",
		"agents:\n  a: {role: [x]}":                      "r.yaml:2: agents.a.role must be text",
		"agents:\n  a:\n    role: x, y":                  "write several as",
		"agents:\n  '*': {role: x}":                      "is not a subject",
		"agents: {a: {role: x}}\nhumans: {a: {role: y}}": `r.yaml:2: "a" is listed twice`,
	} {
		if _, err := parseRoles("r.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
