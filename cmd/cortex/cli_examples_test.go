package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
)

// program prepares another program as command prepares cortex, which it finds on PATH.
func program(t *testing.T, dir, name string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testkit.Program(t, name), args...)
	cmd.Dir = dir
	cmd.Env = command(t, dir).Env
	cmd.Env = append(cmd.Env, "PATH="+filepath.Dir(binary(t))+string(os.PathListSeparator)+os.Getenv("PATH"))
	return cmd
}

// inOrder fails unless text holds each of the parts, one after the other.
func inOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing or out of order in:\n%s", part, text)
		}
	}
}

func TestNodeExample(t *testing.T) {
	t.Parallel()
	example := filepath.Join(testkit.Root(t), "examples", "node")
	_, err := os.Stat(filepath.Join(example, "node_modules"))
	testkit.Need(t, err == nil, "`npm ci` in examples/node")
	dir := t.TempDir()
	agent := program(t, example, "node", "agent.js")
	agent.Env = append(agent.Env, "CORTEX_ADDR="+startHost(t, serveCommand(t, dir)).GRPCAddr)

	inOrder(t, output(t, agent),
		" as kai\n", "found decision: Deploy on Tuesdays\n", "found fact: The deploy key rotates on Mondays\n",
		"updated to version 2\n", "a stale update was refused\n", "exported 3 items\n", "may write the audit log: false")
	inOrder(t, output(t, command(t, dir, "audit", "--operation", "edge.created", "--format", "json")), "running the Node example")
}

func TestDemo(t *testing.T) {
	t.Parallel()
	out := output(t, program(t, t.TempDir(), "sh", filepath.Join(testkit.Root(t), "examples", "demo.sh")))
	inOrder(t, out, "--agent scout node get", "exit status 3", "plugin load rbac", "--agent scout node get", "Rotate it before Friday", "cortex audit", "plugin.loaded")
}

func TestSystemdUnit(t *testing.T) {
	t.Parallel()
	unit, err := os.ReadFile(filepath.Join(testkit.Root(t), "examples", "cortex.service"))
	if err != nil {
		t.Fatal(err)
	}
	// systemd-analyze wants the program to exist.
	dir := t.TempDir()
	installed := strings.Replace(string(unit), "ExecStart=/usr/local/bin/cortex", "ExecStart="+binary(t), 1)
	if err := os.WriteFile(filepath.Join(dir, "cortex.service"), []byte(installed), 0o644); err != nil {
		t.Fatal(err)
	}
	// It only warns about an unknown key.
	out, err := program(t, dir, "systemd-analyze", "verify", "./cortex.service").CombinedOutput()
	if err != nil || strings.Contains(string(out), "cortex.service") {
		t.Fatalf("%v\n%s", err, out)
	}
}
