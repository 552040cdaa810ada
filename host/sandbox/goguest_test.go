package sandbox

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/testkit"
)

// buildUnruly builds testplugins/unruly. The same sources give the same bytes,
// which the shared cache then knows.
func buildUnruly(t testing.TB, mode string) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "unruly.wasm")
	cmd := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-buildvcs=false", "-buildmode="+mode, "-o", path, "./testplugins/unruly")
	cmd.Dir, cmd.Env = testkit.Root(t), append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm", "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	module, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return module
}

func act(t testing.TB, p *Plugin, action string) (abi.Decision, error) {
	var d abi.Decision
	err := p.Decide(t.Context(), &abi.Request{Action: abi.Action{Name: action}}, &d)
	return d, err
}

func TestGoCommandIsRefused(t *testing.T) {
	_, err := newRuntime(t, Options{}).Load(t.Context(), Spec{Module: buildUnruly(t, "exe"), Slot: abi.SlotRBAC})
	verdict{CodeNotReactor, "-buildmode=c-shared"}.check(t, err)
}

func TestGoGuest(t *testing.T) {
	r := newRuntime(t, Options{CacheDir: testkit.CacheDir(t)})
	module := buildUnruly(t, "c-shared")
	spec := Spec{Module: module, Limits: Limits{MemoryBytes: 32 << 20, Deadline: time.Minute, Instances: 1}}

	for action, want := range map[string]verdict{
		"panic":    {CodePanic, "panic: out of cheese"},
		"index":    {CodePanic, "index out of range [7]"},
		"deadlock": {CodePanic, "deadlock"},
		"exit":     {CodeExit, "status 3"},
		"sleep":    {CodeBlocked, ""},
		"spin":     {CodeFuel, ""},
		"recurse":  {CodeStack, ""},
		"hog":      {CodeMemory, ""},
		"flood":    {CodeOutput, ""},
	} {
		t.Run(action, func(t *testing.T) {
			p := load(t, r, spec)
			_, err := act(t, p, action)
			want.check(t, err)
			wantAllow(t, p, "kai")
		})
	}

	t.Run("a short sleep returns", func(t *testing.T) {
		if d, err := act(t, load(t, r, spec), "nap"); d.Effect != abi.Allow {
			t.Errorf("got %v, %v", d.Effect, err)
		}
	})

	t.Run("it sees no clock, entropy, files or environment", func(t *testing.T) {
		first, err := act(t, load(t, r, spec), "look")
		second, _ := act(t, load(t, r, spec), "look")
		if err != nil || first.Code != "0 0 0 true" || first.Reason != second.Reason {
			t.Errorf("one instance saw %+v, %v, and another %+v", first, err, second)
		}
	})

	t.Run("a leak costs instances but no answers", func(t *testing.T) {
		p := load(t, r, spec)
		for i := range 300 {
			if _, err := act(t, p, "leak"); err != nil {
				t.Fatalf("call %d: %v", i, err)
			}
		}
		if started := p.Stats().Started; started < 3 {
			t.Errorf("75 MiB leaked from %d instances of 32 MiB", started)
		}
	})

	t.Run("garbage is collected", func(t *testing.T) { churn(t, r, module, 1000, 30_000) })
}

// churn asks a policy that allocates on every call, under the default limits,
// and checks each answer. It returns the most fuel that a call took.
func churn(t *testing.T, r *Runtime, module []byte, roleCount, calls int) (mostFuel uint64) {
	const permissions = 8
	roles, names := map[string][]string{}, make([]string, roleCount+permissions)
	for i := range names {
		names[i] = fmt.Sprint("collection-or-role-", i)
	}
	for i := range roleCount {
		roles[names[i]] = names[i : i+permissions]
	}
	config, err := json.Marshal(map[string]any{"roles": roles})
	if err != nil {
		t.Fatal(err)
	}
	p := load(t, r, Spec{Module: module, Config: config, Limits: Limits{Instances: 1}})
	configured := p.Stats().MemoryBytes

	random := rand.New(rand.NewPCG(1, 1))
	request := abi.Request{Subject: abi.Subject{ID: "kai"}, Action: abi.Action{Name: "churn"}}
	var d abi.Decision
	var fuel uint64
	for i := range calls {
		role, distance := random.IntN(roleCount), random.IntN(permissions+1)
		request.Subject.Roles, request.Resource.Type = names[role:role+1], names[role+distance]
		if err := p.Decide(t.Context(), &request, &d); err != nil || (d.Effect == abi.Allow) != (distance < permissions) {
			t.Fatalf("call %d: got %+v, %v", i, d, err)
		}
		total := p.pool.seats[0].fuel.Load()
		fuel, mostFuel = total, max(mostFuel, total-fuel)
	}
	stats := p.Stats()
	t.Logf("%d calls over %d KiB of config: fuel %d on average and %d at most; memory %d MiB, then %d MiB",
		calls, len(config)>>10, fuel/uint64(calls), mostFuel, configured>>20, stats.MemoryBytes>>20)
	if stats.Started != 1 || stats.MemoryBytes > 3*configured+8<<20 {
		t.Errorf("the collector does not keep up: %+v", stats)
	}
	return mostFuel
}
