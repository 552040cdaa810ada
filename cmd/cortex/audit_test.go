package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cortex-host/cortex/internal/testkit"
)

func init() { scriptCommands["audit-edit"] = scriptAuditEdit }

// audit-edit FILE OLD NEW changes bytes in place, as someone with the disk would.
func scriptAuditEdit(ts *testscript.TestScript, _ bool, args []string) {
	data, err := os.ReadFile(ts.MkAbs(args[0]))
	ts.Check(err)
	if len(args[1]) != len(args[2]) || !bytes.Contains(data, []byte(args[1])) {
		ts.Fatalf("%s does not hold %q, or %q has another length", args[0], args[1], args[2])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), bytes.ReplaceAll(data, []byte(args[1]), []byte(args[2])), 0o600))
}

func TestAuditManual(t *testing.T) {
	t.Parallel()
	follow(t, "docs/audit.md")
}

func TestTailFollowsThroughACrashWhichTheNextStartRecords(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	h := startHost(t, serveCommand(t, dir))
	record := func(target string) {
		output(t, command(t, dir, "audit", "record", "--operation", "test.step", "--target", target))
	}
	record("too-early")
	record("earlier")

	var stdout, stderr sharedBuffer
	tail := command(t, dir, "audit", "tail", "--last", "1", "--format", "json")
	tail.Stdout, tail.Stderr = &stdout, &stderr
	if err := tail.Start(); err != nil {
		t.Fatal(err)
	}
	shows := func(text string) {
		t.Helper()
		testkit.Eventually(t, "tail shows "+text, func() bool { return strings.Contains(stdout.String()+stderr.String(), text) })
	}
	shows("earlier")
	record("live")
	shows("live")

	h.Kill()
	shows("trying again")
	h = startHost(t, command(t, dir, "serve", "--grpc-addr", h.GRPCAddr, "--http-addr", "127.0.0.1:0"))
	record("later")
	shows("later")
	if !strings.Contains(h.Log.String(), "may be missing") {
		t.Errorf("the host's log does not tell of the crash:\n%s", h.Log)
	}

	if err := tail.Process.Signal(os.Interrupt); err != nil {
		t.Fatal(err)
	}
	if err := tail.Wait(); err != nil {
		t.Errorf("an interrupted tail: %v\n%s", err, &stderr)
	}
	for text, want := range map[string]int{"too-early": 0, `"earlier"`: 1, `"live"`: 1, `"audit.gap"`: 1, `"later"`: 1} {
		if got := strings.Count(stdout.String(), text); got != want {
			t.Errorf("%s shows %d times, want %d:\n%s", text, got, want, &stdout)
		}
	}
}

func TestTheHostOutlivesTheReaderOfItsStdoutSink(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "cortex.toml"), []byte("[[audit.sinks]]\ntype = \"stdout\"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	serve := serveCommand(t, dir)
	serve.Path, serve.Args = testkit.Program(t, "bash"), append([]string{"bash", "-c", `exec "$@" > >(true)`, "bash"}, serve.Args...)
	h := startHost(t, serve)
	testkit.Eventually(t, "the sink has failed", func() bool {
		output(t, command(t, dir, "audit", "--addr", h.GRPCAddr))
		return strings.Contains(h.Log.String(), "an audit sink failed")
	})
	output(t, command(t, dir, "audit", "--addr", h.GRPCAddr))
}
