package sandbox

import (
	"maps"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/testplugins"
)

type verdict struct{ code, says string }

var refusedAtLoad = map[string]verdict{
	"loop-in-start":      {CodeFuel, "in the start function"},
	"loop-in-initialize": {CodeFuel, "in _initialize"},
	"loop-in-version":    {CodeFuel, "in cortex_abi_version"},
	"loop-in-describe":   {CodeFuel, "in cortex_describe"},
	"loop-in-buffer":     {CodeFuel, "raise setup_fuel"},
	"loop-in-configure":  {CodeFuel, "in cortex_configure"},

	"enormous-type-count":     {CodeTooComplex, "types"},
	"enormous-parameters":     {CodeTooComplex, "parameters"},
	"enormous-import-count":   {CodeTooComplex, "imports"},
	"enormous-import-name":    {CodeTooComplex, "name"},
	"enormous-function-count": {CodeTooComplex, "functions"},
	"enormous-table-count":    {CodeTooComplex, "tables"},
	"enormous-global-count":   {CodeTooComplex, "globals"},
	"enormous-export-count":   {CodeTooComplex, "exports"},
	"enormous-element-count":  {CodeTooComplex, "elements"},
	"enormous-code-count":     {CodeTooComplex, "bodies"},
	"enormous-data-count":     {CodeTooComplex, "data segments"},
	"enormous-data-size":      {CodeInvalidModule, "ends too early"},
	"enormous-locals":         {CodeTooComplex, "locals in one function"},
	"enormous-locals-in-sum":  {CodeTooComplex, "for their size"},
	"enormous-branch-table":   {CodeTooComplex, "branch targets"},
	"enormous-nesting":        {CodeTooComplex, "nested blocks"},
	"enormous-function":       {CodeTooComplex, "split it"},
	"enormous-loop-count":     {CodeTooComplex, "too many branches"},
	"enormous-table":          {CodeTable, "raise table_size"},
	"enormous-memory":         {CodeMemory, "raise memory"},
	"enormous-file":           {CodeModuleTooLarge, "raise module_size"},

	"import-not-offered": {CodeImport, `"system" from "env"`},
	"import-socket":      {CodeImport, "sock_accept"},
	"import-wrong-type":  {CodeImport, "(i64) -> ()"},
	"import-global":      {CodeImport, "not a function"},

	"counter-in-code":     {CodeMeterReference, "global 0"},
	"counter-in-export":   {CodeMeterReference, "global 0"},
	"counter-in-constant": {CodeMeterReference, "global 1"},
	"counter-by-name":     {CodeMeterReference, "exports"},
	"counter-by-import":   {CodeMeterReference, "imports"},

	"unknown-abi-version":   {CodeABIVersion, "version 2"},
	"wrong-slot":            {CodeWrongSlot, "test (eviction)"},
	"command":               {CodeNotReactor, "-buildmode=c-shared"},
	"not-a-policy":          {CodeMissingExport, "cortex_abi_version"},
	"buffer-out-of-bounds":  {CodeBuffer, "cortex_buffer"},
	"description-malformed": {CodeAnswerMalformed, "cortex_describe"},
	"data-out-of-bounds":    {CodeInvalidModule, "out of bounds"},
	"ill-typed":             {CodeInvalidModule, "i64"},
	"tail-call":             {CodeUnsupported, "0x12"},
	"atomic-wait":           {CodeUnsupported, "0xfe"},
	"truncated":             {CodeInvalidModule, "cut short"},
	"empty":                 {CodeInvalidModule, "does not start like"},
	"not-wasm":              {CodeInvalidModule, "does not start like"},
}

var failsInCall = map[string]verdict{
	"loop-in-call":               {CodeFuel, "raise fuel"},
	"long-straight-code":         {CodeFuel, ""},
	"exponential-recursion":      {CodeFuel, ""},
	"fill-in-loop":               {CodeFuel, ""},
	"copy-in-loop":               {CodeFuel, ""},
	"ref-func-in-loop":           {CodeFuel, ""},
	"random-in-loop":             {CodeFuel, ""},
	"stack-overflow":             {CodeStack, "recursion"},
	"stack-overflow-wide-frames": {CodeStack, "recursion"},
	"memory-growth":              {CodeMemory, "raise memory"},
	"table-growth":               {CodeTable, "raise table_size"},
	"table-growth-at-once":       {CodeTable, "2147483648 table entries"},
	"trap":                       {CodeTrap, "unreachable"},
	"access-out-of-bounds":       {CodeTrap, "out of bounds memory access"},
	"log-out-of-bounds":          {CodeTrap, "outside its memory"},
	"panic":                      {CodePanic, `panic: out of cheese\x1b[2J`},
	"proc-exit":                  {CodeExit, "status 0"},
	"blocking-poll":              {CodeBlocked, "sleep"},
	"naps-in-loop":               {CodeBlocked, "sleep"},
	"flood-of-prints":            {CodeOutput, "print less"},
	"flood-of-logs":              {CodeOutput, "print less"},
	"answer-out-of-bounds":       {CodeAnswerBounds, ""},
	"answer-wraps-around":        {CodeAnswerBounds, ""},
	"answer-oversized":           {CodeAnswerTooLarge, "raise answer_size"},
	"answer-malformed":           {CodeAnswerMalformed, ""},
	"answer-unknown-effect":      {CodeAnswerMalformed, "effect"},
	"answer-empty":               {CodeAnswerCount, ""},
	"answer-twice":               {CodeAnswerCount, ""},
	"answer-nan":                 {CodeAnswerNaN, ""},
}

var failsInSweep = map[string]verdict{
	"eviction-nan":             {CodeAnswerNaN, ""},
	"eviction-infinity":        {CodeAnswerNaN, ""},
	"eviction-too-few-scores":  {CodeAnswerCount, ""},
	"eviction-too-many-scores": {CodeAnswerCount, ""},
}

// tight limits end a runaway guest quickly, by fuel and never by the clock.
var tight = Limits{Fuel: 2_000_000, SetupFuel: 2_000_000, MemoryBytes: 32 << 20, Deadline: time.Minute}

func (v verdict) check(t *testing.T, err error) {
	t.Helper()
	wantCode(t, err, v.code)
	if !strings.Contains(err.Error(), v.says) {
		t.Errorf("%q does not say %q", err, v.says)
	}
}

// allocated returns how many bytes the whole process allocates during f.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestEveryHostileModuleHasAVerdict(t *testing.T) {
	all := maps.Clone(refusedAtLoad)
	maps.Copy(all, failsInCall)
	maps.Copy(all, failsInSweep)
	if got, want := slices.Sorted(maps.Keys(all)), testplugins.HostileNames(); !slices.Equal(got, want) {
		t.Errorf("the tests know\n%v\nand testplugins has\n%v", got, want)
	}
}

func TestHostileModulesAreRefused(t *testing.T) {
	r := newRuntime(t, Options{})
	honest := load(t, r, Spec{Module: testplugins.Allow()})
	for name, want := range refusedAtLoad {
		t.Run(name, func(t *testing.T) {
			spec := Spec{Module: testplugins.Hostile(name), Slot: abi.SlotRBAC, Limits: tight}
			var err error
			if n := allocated(func() { _, err = r.Load(t.Context(), spec) }); n > 16<<20 {
				t.Errorf("refusing it allocated %d MiB", n>>20)
			}
			want.check(t, err)
			wantAllow(t, honest, "kai")
		})
	}
}

func TestHostileCallsFailClosed(t *testing.T) {
	for name, want := range failsInCall {
		t.Run(name, func(t *testing.T) {
			limits := tight
			if name == "flood-of-logs" {
				limits.Fuel = 0 // Empty lines take more fuel than that to add up to a flood.
			}
			p := loadModule(t, testplugins.Hostile(name), limits)
			wantBystanderServed(t, p)
			want.check(t, wantDenial(t, p, want.code))
			wantBystanderServed(t, p)
			if faults := p.Stats().Faults; !maps.Equal(faults, map[string]uint64{want.code: 1}) {
				t.Errorf("the faults are counted as %v", faults)
			}
		})
	}
}

func TestHostileScoresEvictNothing(t *testing.T) {
	for name, want := range failsInSweep {
		t.Run(name, func(t *testing.T) {
			p := load(t, newRuntime(t, Options{}), Spec{Module: testplugins.Hostile(name), Slot: abi.SlotEviction})
			answer := abi.EvictionAnswer{Scores: make([]abi.Score, 2)}
			want.check(t, p.Score(t.Context(), &abi.EvictionRequest{Nodes: make([]abi.NodeHeader, 2)}, &answer))
			if len(answer.Scores) > 0 {
				t.Errorf("the answer still holds %v", answer.Scores)
			}
		})
	}
}

func TestFailedResolveGivesNoNamespace(t *testing.T) {
	p := load(t, newRuntime(t, Options{}), Spec{Module: testplugins.Trap(abi.SlotNamespace), Slot: abi.SlotNamespace})
	answer := abi.NamespaceAnswer{Readable: []string{"stale"}, Writable: []string{"stale"}, Default: "stale"}
	wantCode(t, p.Resolve(t.Context(), &abi.NamespaceRequest{Agent: "kai"}, &answer), CodeTrap)
	if len(answer.Readable)+len(answer.Writable)+len(answer.Default) > 0 {
		t.Errorf("the answer still holds %+v", answer)
	}
}

// The call stack, tables and references lie on the host's heap, outside the
// memory limit. Left to itself the engine takes over 150 MB for each of these.
func TestHostMemoryStaysBounded(t *testing.T) {
	for _, name := range []string{"stack-overflow", "stack-overflow-wide-frames", "table-growth", "table-growth-at-once", "ref-func-in-loop"} {
		t.Run(name, func(t *testing.T) {
			p := loadModule(t, testplugins.Hostile(name), Limits{Fuel: 10_000_000, Deadline: time.Minute})
			if n := allocated(func() { _ = wantDenial(t, p, failsInCall[name].code) }); n > 64<<20 {
				t.Errorf("the call allocated %d MiB", n>>20)
			}
		})
	}
}

// With fuel that never ends, this test ends only if each kind of runaway keeps
// coming back to the host.
func TestDeadlineStopsWhatFuelDoesNot(t *testing.T) {
	endless := Limits{Fuel: math.MaxInt64, Deadline: 10 * time.Millisecond}
	for name, want := range failsInCall {
		if want.code == CodeFuel {
			t.Run(name, func(t *testing.T) {
				_ = wantDenial(t, loadModule(t, testplugins.Hostile(name), endless), CodeDeadline)
			})
		}
	}
	endless = Limits{SetupFuel: math.MaxInt64, SetupDeadline: 10 * time.Millisecond}
	for name, want := range refusedAtLoad {
		if want.code == CodeFuel {
			t.Run(name, func(t *testing.T) {
				_, err := newRuntime(t, Options{}).Load(t.Context(), Spec{Module: testplugins.Hostile(name), Slot: abi.SlotRBAC, Limits: endless})
				verdict{CodeDeadline, "raise setup_deadline"}.check(t, err)
			})
		}
	}
}

func TestDefaultLimitsStopAnEndlessLoop(t *testing.T) {
	err := loadModule(t, testplugins.Hostile("loop-in-call"), Limits{}).Decide(t.Context(), requestOf("mallory"), new(abi.Decision))
	// Which limit comes first depends on the machine's load.
	if code := codeOf(err); code != CodeFuel && code != CodeDeadline {
		t.Errorf("got %v", err)
	}
}
