package sandbox

import (
	"crypto/sha256"
	"fmt"
	"math"
	"os"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

func TestInspect(t *testing.T) {
	module := testplugins.Chatty("hello", 1)
	got, err := newRuntime(t, Options{}).Inspect(t.Context(), Spec{Module: module, Limits: Limits{Fuel: 7}})
	want := Info{
		Hash: fmt.Sprintf("%x", sha256.Sum256(module)), Size: len(module), ABIVersion: 1,
		Policies: []abi.Policy{{Slot: abi.SlotRBAC, Name: "test"}}, Imports: []string{"cortex.log", "wasi_snapshot_preview1.fd_write"},
		InitialMemory: 5 << 20, Limits: DefaultLimits(abi.SlotRBAC),
	}
	if want.Limits.Fuel = 7; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
}

func TestChoosePolicy(t *testing.T) {
	policies := []abi.Policy{{Slot: "rbac", Name: "a"}, {Slot: "rbac", Name: "b"}, {Slot: "eviction", Name: "b"}}
	for _, c := range []struct {
		slot         abi.Slot
		policy, want string
	}{
		{"rbac", "b", "b"},
		{"eviction", "b", "b"},
		{"eviction", "", "b"},
		{"rbac", "", "name one of a, b (plugin_unknown_policy)"},
		{"rbac", "c", "it has a, b (plugin_unknown_policy)"},
		{"eviction", "a", "for the rbac slot, not for eviction (plugin_wrong_slot)"},
		{"namespace", "", "it has a (rbac), b (rbac), b (eviction) (plugin_wrong_slot)"},
		{"acl", "", "namespace, rbac and eviction (plugin_wrong_slot)"},
	} {
		got, f := choosePolicy(policies, &Spec{Slot: c.slot, Policy: c.policy})
		if f == nil && got != c.want || f != nil && !strings.HasSuffix(f.Error(), " "+c.want) {
			t.Errorf("%s, %q: got %q, %v; want %q", c.slot, c.policy, got, f, c.want)
		}
	}
}

func TestImpossibleLimitsAreRefused(t *testing.T) {
	for _, limits := range []Limits{
		{Fuel: -1}, {Deadline: -1}, {Instances: -1}, {MemoryBytes: 100}, {MemoryBytes: 4 << 30},
		{TableEntries: math.MaxUint32}, {Instances: 1 << 20}, {Deadline: math.MaxInt64},
	} {
		wantCode(t, limits.Validate(), CodeLimits)
		_, err := newRuntime(t, Options{}).Load(t.Context(), Spec{Module: testplugins.Allow(), Slot: abi.SlotRBAC, Limits: limits})
		wantCode(t, err, CodeLimits)
	}
	if err := (Limits{}).Validate(); err != nil {
		t.Error(err)
	}
}

func countCompiles(r *Runtime) *atomic.Int32 {
	var n atomic.Int32
	r.shelf = newShelf(func(module []byte) (*meter.Module, error) {
		n.Add(1)
		return meter.Rewrite(module)
	})
	return &n
}

func TestPluginsShareCodeButNotLimits(t *testing.T) {
	r := newRuntime(t, Options{})
	compiles := countCompiles(r)
	plugins := make([]*Plugin, 8)
	var wg sync.WaitGroup
	for i := range plugins {
		wg.Go(func() {
			var err error
			limits := Limits{MemoryBytes: int64(6+i) << 20}
			if plugins[i], err = r.Load(t.Context(), Spec{Module: testplugins.Leak(32), Slot: abi.SlotRBAC, Limits: limits}); err != nil {
				t.Error(err)
			}
		})
	}
	if wg.Wait(); t.Failed() || compiles.Load() != 1 {
		t.Fatalf("%d compiles", compiles.Load())
	}
	_ = wantDenial(t, plugins[0], CodeMemory)
	for i, p := range plugins[1:] {
		plugins[i].Close()
		plugins[i].Close() // Must not take the code from the others.
		wantAllow(t, p, "kai")
	}

	last := plugins[len(plugins)-1]
	r.Close()
	wantAllow(t, last, "kai")
	last.Close()
	_, err := r.Load(t.Context(), Spec{Module: testplugins.Allow(), Slot: abi.SlotRBAC})
	if wantCode(t, err, CodeClosed); len(r.shelf.modules) > 0 {
		t.Errorf("%d modules are left", len(r.shelf.modules))
	}
}

func TestRollbackNeedsNoCompile(t *testing.T) {
	r := newRuntime(t, Options{})
	compiles := countCompiles(r)
	for _, module := range [][]byte{testplugins.Allow(), testplugins.Deny(), testplugins.Allow(), testplugins.Deny()} {
		load(t, r, Spec{Module: module}).Close()
	}
	if compiles.Load() != 2 {
		t.Errorf("%d compiles", compiles.Load())
	}
}

func TestRuntimesShareCode(t *testing.T) {
	first, second := newRuntime(t, Options{}), newRuntime(t, Options{})
	a, b := load(t, first, Spec{Module: testplugins.Allow()}), load(t, second, Spec{Module: testplugins.Allow()})
	if a.module != b.module {
		t.Error("the module was compiled twice")
	}
	a.Close()
	first.Close()
	wantAllow(t, load(t, second, Spec{Module: testplugins.Allow()}), "kai")
}

// footprint returns the bytes of Go's heap and, on Linux, of the mappings that
// hold compiled code or could hold a guest's memory.
func footprint() (heap, code, mapped uint64) {
	runtime.GC()
	runtime.GC() // Compiled code is unmapped by a finalizer.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	maps, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		fields := strings.Fields(line)
		from, to, _ := strings.Cut(fields[0], "-")
		start, _ := strconv.ParseUint(from, 16, 64)
		end, _ := strconv.ParseUint(to, 16, 64)
		if strings.Contains(fields[1], "x") {
			code += end - start
		} else {
			mapped += end - start
		}
	}
	return stats.HeapAlloc, code, mapped
}

func TestReloadsLeaveNothingBehind(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	r := NewRuntime(Options{})
	defer r.Close()
	var active *Plugin
	reload := func(i int) {
		// A, A again, B, A, then one never seen before; and now and then a bad one.
		reason := []string{"A", "A", "B", "A", strconv.Itoa(i)}[i%5]
		spec := Spec{Module: testplugins.Decide(abi.Decision{Reason: reason}), Slot: abi.SlotRBAC, Limits: Limits{MemoryBytes: 1 << 30}}
		next, err := r.Load(t.Context(), spec)
		if err != nil {
			t.Fatal(err)
		}
		if active != nil {
			active.Close()
		}
		active = next
		if d, err := act(t, active, "read"); err != nil || d.Reason != reason {
			t.Fatalf("reload %d answers %+v, %v", i, d, err)
		}
		if i%10 == 0 {
			spec.Module = [][]byte{testplugins.Refuse(reason), testplugins.Hostile("data-out-of-bounds"), testplugins.Hostile("ill-typed")}[i%3]
			if _, err := r.Load(t.Context(), spec); err == nil {
				t.Fatal("a bad module loads")
			}
		}
	}
	for i := range 50 {
		reload(i)
	}
	heap, code, mapped := footprint()
	for i := range 1000 {
		reload(i)
	}
	active.Close()
	// One page of code for each new module would pass these bounds, and so would
	// a few instances, of 1 GiB of address space each.
	testkit.Eventually(t, "the footprint is as before", func() bool {
		h, c, m := footprint()
		return h < heap+1<<20 && c < code+256<<10 && m < mapped+2<<30
	})
}
