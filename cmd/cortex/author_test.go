package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/testplugins"
)

func TestAuthorTutorial(t *testing.T) {
	t.Parallel()
	follow(t, "docs/plugins.md")
}

// author-module NAME writes NAME.wasm, a tiny module that compiles in no time.
func init() {
	scriptCommands["author-module"] = func(ts *testscript.TestScript, _ bool, args []string) {
		for _, name := range args {
			var module []byte
			switch name {
			case "allow":
				module = testplugins.Allow()
			case "escapes":
				module = testplugins.Decide(abi.Decision{Effect: abi.Deny, Reason: "\x1b[2J\nok    forged"})
			case "chatty":
				module = testplugins.Chatty("hello from inside", 1)
			default:
				module = testplugins.Hostile(name)
			}
			ts.Check(os.WriteFile(ts.MkAbs(name+".wasm"), module, 0o600))
		}
	}
}

// A stand-in shows which compiler is chosen and how it is called. What the real
// one makes of that is for `make test-tinygo`.
func TestAuthorPrefersTinyGo(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/bin/sh"); err != nil {
		t.Skip("the stand-in is a shell script")
	}
	dir := t.TempDir()
	// Copied, since running a file that this process has just written can fail while another test forks.
	script := filepath.Join(dir, "script")
	if err := os.WriteFile(script, []byte("#!/bin/sh\necho \"$@\" > \"$3\"\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	output(t, program(t, dir, "cp", script, "tinygo"))
	cmd := command(t, dir, "plugin", "build", ".", "-o", "out.wasm")
	cmd.Env = append(cmd.Env, "PATH="+dir)
	if out := output(t, cmd); !strings.Contains(out, "with tinygo") {
		t.Errorf("it says %q", out)
	}
	called, err := os.ReadFile(filepath.Join(dir, "out.wasm"))
	if err != nil || !strings.Contains(string(called), " -target=wasip1 -buildmode=c-shared -scheduler=none -no-debug -opt=2 .") {
		t.Errorf("tinygo was called with %q, %v", called, err)
	}
}
