package sandbox

import (
	"context"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/testplugins"
)

func TestAnswerOutlivesItsPlugin(t *testing.T) {
	want := abi.Decision{
		Effect: abi.Allow, Code: "c", Reason: strings.Repeat("long ", 500), Matched: []string{"m"},
		Outputs: abi.Attrs{{Key: "tools", Value: abi.Strings("a", "b")}},
	}
	p := loadModule(t, testplugins.Decide(want), Limits{})
	var got abi.Decision
	if err := p.Decide(t.Context(), requestOf("kai"), &got); err != nil {
		t.Fatal(err)
	}
	p.Close() // The guest's memory is unmapped.
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestDecideDoesNotAllocate(t *testing.T) {
	p := loadModule(t, testplugins.Decide(abi.Decision{Effect: abi.Allow, Code: "c", Matched: []string{"m"}}), Limits{Instances: 1})
	ctx, request := t.Context(), requestOf("kai")
	var d abi.Decision
	if n := testing.AllocsPerRun(1000, func() { _ = p.Decide(ctx, request, &d) }); n != 0 || d.Effect != abi.Allow {
		t.Errorf("%v allocations for %v", n, d.Effect)
	}
}

func TestFuelIsExact(t *testing.T) {
	cost := func(turns int) int64 {
		p := loadModule(t, testplugins.Slow(turns), Limits{})
		wantAllow(t, p, "kai")
		return int64(p.Stats().Fuel)
	}
	need := cost(100_000)
	if more := cost(100_007) - need; more != 7 {
		t.Errorf("7 more turns cost %d", more)
	}
	enough := loadModule(t, testplugins.Slow(100_000), Limits{Fuel: need, Instances: 1})
	for range 3 { // Each call has the whole budget.
		wantAllow(t, enough, "kai")
	}
	_ = wantDenial(t, loadModule(t, testplugins.Slow(100_000), Limits{Fuel: need - 1}), CodeFuel)
}

func TestLargeRequestGrowsTheBuffer(t *testing.T) {
	p := loadModule(t, testplugins.Allow(), Limits{MemoryBytes: 8 << 20})
	for _, size := range []int{10, 5_000, 1_200_000, 10} {
		wantAllow(t, p, strings.Repeat("x", size))
	}
	for size, code := range map[int]string{4 << 20: CodeBuffer, 9 << 20: CodeMemory} {
		wantCode(t, p.Decide(t.Context(), requestOf(strings.Repeat("x", size)), new(abi.Decision)), code)
	}
}

func batchOf(n int) ([]abi.Request, []abi.Decision) {
	return slices.Repeat([]abi.Request{*requestOf("kai")}, n), make([]abi.Decision, n)
}

func wantAll(t *testing.T, decisions []abi.Decision, effect abi.Effect) {
	t.Helper()
	if i := slices.IndexFunc(decisions, func(d abi.Decision) bool { return d.Effect != effect }); i >= 0 {
		t.Errorf("decision %d is %+v; want %v", i, decisions[i], effect)
	}
}

func TestBatchGoesInFewCalls(t *testing.T) {
	for n, calls := range map[int]uint64{0: 0, 1: 1, batchSize: 1, batchSize + 1: 2, 1000: 16} {
		p := loadModule(t, testplugins.Allow(), Limits{})
		requests, decisions := batchOf(n)
		if err := p.DecideBatch(t.Context(), requests, decisions); err != nil || p.Stats().Calls != calls {
			t.Errorf("%d requests took %d calls: %v", n, p.Stats().Calls, err)
		}
		wantAll(t, decisions, abi.Allow)
	}
}

func TestBatchSplitsWhenAnswersAreLong(t *testing.T) {
	module := testplugins.Decide(abi.Decision{Effect: abi.Allow, Reason: strings.Repeat("x", 1000)})
	p := loadModule(t, module, Limits{AnswerBytes: 5000, Instances: 1})
	requests, decisions := batchOf(100)
	if err := p.DecideBatch(t.Context(), requests, decisions); err != nil || p.Stats().Started != 1 {
		t.Errorf("got %v, %+v", err, p.Stats())
	}
	wantAll(t, decisions, abi.Allow)
	wantCode(t, loadModule(t, module, Limits{AnswerBytes: 500}).DecideBatch(t.Context(), requests, decisions), CodeAnswerTooLarge)
}

func TestFailedBatchDeniesEveryRequest(t *testing.T) {
	requests, decisions := batchOf(batchSize + 1)
	requests[0].Subject.ID = testplugins.Bystander // The first call succeeds.
	p := loadModule(t, testplugins.Hostile("trap"), Limits{})
	if wantCode(t, p.DecideBatch(t.Context(), requests, decisions), CodeTrap); p.Stats().Calls != 2 {
		t.Errorf("it took %d calls", p.Stats().Calls)
	}
	wantAll(t, decisions, abi.Deny)

	ctx, hangUp := context.WithCancel(t.Context())
	hangUp()
	wantCode(t, loadModule(t, testplugins.Allow(), Limits{}).DecideBatch(ctx, requests, decisions), CodeCanceled)
	wantAll(t, decisions, abi.Deny)
}

func TestPluginAnswersOnlyForItsSlot(t *testing.T) {
	want := abi.NamespaceAnswer{Readable: []string{"a", "b"}, Writable: []string{"a"}, Default: "a"}
	p := load(t, newRuntime(t, Options{}), Spec{Module: testplugins.Resolve(want), Slot: abi.SlotNamespace})
	var got abi.NamespaceAnswer
	if err := p.Resolve(t.Context(), &abi.NamespaceRequest{Agent: "kai"}, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	_ = wantDenial(t, p, CodeWrongSlot)
	wantCode(t, p.Score(t.Context(), &abi.EvictionRequest{}, &abi.EvictionAnswer{}), CodeWrongSlot)
}

// Systems without mmap take this path.
func TestMemoryOnTheHeap(t *testing.T) {
	m := memory{limit: 10 * pageBytes}
	m.Reallocate(pageBytes)[7] = 42
	for pages := uint64(2); pages <= 10; pages++ {
		data := m.Reallocate(pages * pageBytes)
		if uint64(len(data)) != pages*pageBytes || cap(data) > 10*pageBytes || data[7] != 42 || data[len(data)-1] != 0 {
			t.Fatalf("at %d pages: length %d, capacity %d", pages, len(data), cap(data))
		}
	}
}
