package plugins

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/cases"
	"github.com/cortex-host/cortex/internal/compile"
	"github.com/cortex-host/cortex/internal/scaffold"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/plugins/testdata/workout"
)

func TestCGuest(t *testing.T) {
	clang := testkit.Program(t, "clang")
	testkit.Program(t, "wasm-ld")
	dir, path := filepath.Join("..", "testplugins", "c"), filepath.Join(t.TempDir(), "guest.wasm")
	out, err := exec.CommandContext(t.Context(), clang, "--target=wasm32", "-O2", "-nostdlib", "-Wl,--no-entry",
		"-Wall", "-Wextra", "-Werror", "-o", path, filepath.Join(dir, "guest.c")).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	module, err := os.ReadFile(path)
	must(t, err)
	g := newGuest(t, module)
	for _, slot := range slots {
		g.passes(t, filepath.Join(dir, string(slot)+".yaml"), "", true)
	}
}

func TestScaffoldsBuiltByGo(t *testing.T) { checkScaffolds(t, compile.Go) }

// checkScaffolds links the three scaffolds, the todo example and the workout
// into one module, since compiling each in the sandbox would take seconds.
func checkScaffolds(t *testing.T, compiler compile.Compiler) {
	t.Setenv("GOPROXY", "off")
	dir := filepath.Join(t.TempDir(), "all")
	_, err := scaffold.Write(dir, abi.SlotRBAC)
	must(t, err)
	must(t, os.CopyFS(filepath.Join(dir, "workout"), os.DirFS("testdata/workout")))
	sources := map[string]string{"todo": "../examples/todo/policy.go"}
	casesFiles := map[string]string{"todo": "../examples/todo/cases.yaml"}
	for _, slot := range slots {
		own := filepath.Join(t.TempDir(), string(slot))
		name, err := scaffold.Write(own, slot)
		must(t, err)
		sources[name], casesFiles[name] = filepath.Join(own, "policy.go"), filepath.Join(own, "cases.yaml")
	}
	main := "package main\nimport _ \"policy/all-policy/workout\"\n"
	for _, name := range slices.Sorted(maps.Keys(sources)) {
		source, err := os.ReadFile(sources[name])
		must(t, err)
		must(t, os.Mkdir(filepath.Join(dir, name), 0o700))
		must(t, os.WriteFile(filepath.Join(dir, name, "policy.go"), bytes.Replace(source, []byte("package main"), []byte("package policy"), 1), 0o600))
		main += `import _ "policy/all-policy/` + name + "\"\n"
	}
	must(t, os.WriteFile(filepath.Join(dir, "policy.go"), []byte(main+"func main() {}\n"), 0o600))
	module, err := compiler.Build(t.Context(), dir)
	must(t, err)

	var log bytes.Buffer
	runtime := sandbox.NewRuntime(sandbox.Options{CacheDir: testkit.CacheDir(t), Logger: hclog.New(&hclog.LoggerOptions{Output: &log})})
	t.Cleanup(runtime.Close)
	g := guest{runtime, module}
	for name, path := range casesFiles {
		t.Run(name, func(t *testing.T) { g.passes(t, path, name, true) })
	}
	t.Run("nonconforming", func(t *testing.T) { checkConformanceCanFail(t, g) })
	t.Run("workout", func(t *testing.T) { checkWorkout(t, g, compiler, &log) })
}

func checkConformanceCanFail(t *testing.T, g guest) {
	for policy, check := range map[abi.Policy]string{
		{Slot: abi.SlotRBAC, Name: "brittle"}:        "unusual input",
		{Slot: abi.SlotRBAC, Name: "stateful"}:       "another instance",
		{Slot: abi.SlotRBAC, Name: "leaky"}:          "leak memory",
		{Slot: abi.SlotEviction, Name: "positional"}: "batched",
	} {
		results, err := cases.Conformance(t.Context(), g.runtime, sandbox.Spec{Module: g.module, Slot: policy.Slot, Policy: policy.Name}, nil)
		must(t, err)
		if i := slices.IndexFunc(results, func(r cases.Result) bool { return !r.Passed }); i < 0 || !strings.Contains(results[i].Name, check) {
			t.Errorf("%s should first fail the check on %q: %+v", policy.Name, check, results)
		}
	}
}

func checkWorkout(t *testing.T, g guest, compiler compile.Compiler, log *bytes.Buffer) {
	p := g.load(t, abi.SlotRBAC, "workout", nil)
	ask := func(action string) abi.Request {
		return abi.Request{Subject: abi.Subject{ID: "kai"}, Action: abi.Action{Name: action}}
	}
	// This is what shows that tuning Go's output leaves its results alone.
	native := map[string]string{"compute": workout.Compute("kai")}
	if compiler == compile.Go {
		native["unwind"] = workout.Unwind()
	}
	for action, want := range native {
		if got := decide(t, p, ask(action)).Code; got != want {
			t.Errorf("%s: the guest gives %s, and native code %s", action, got, want)
		}
	}
	decide(t, p, ask("log"))
	request, decision := ask("panic"), abi.Decision{}
	err := p.Decide(t.Context(), &request, &decision)
	if f, ok := errors.AsType[*sandbox.Fault](err); !ok || f.Code != sandbox.CodePanic || !strings.Contains(f.Message, "no luck for kai") {
		t.Errorf("a panic gives %v", err)
	}
	p.Close()
	if text := log.String(); !strings.Contains(text, "[WARN]") || !strings.Contains(text, "kai was here") || !strings.Contains(text, "no luck for kai") {
		t.Errorf("the log lacks the guest's line or its panic:\n%s", text)
	}
}
