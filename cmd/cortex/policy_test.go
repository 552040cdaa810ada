//go:build unix

package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

func policyWrite(t *testing.T, dir, name string, data []byte) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestPolicySIGHUPForcesALook(t *testing.T) {
	const unpolled = "[plugins]\npoll_interval = '1h'\nsettle_time = '10ms'\n"
	dir, elsewhere := t.TempDir(), t.TempDir()
	policyWrite(t, dir, "cortex.toml", []byte(unpolled))
	// Writing through a hard link in another folder sends no notification.
	if err := os.Link(filepath.Join(dir, "cortex.toml"), filepath.Join(elsewhere, "link")); err != nil {
		t.Fatal(err)
	}
	h := startHost(t, serveCommand(t, dir))
	policyWrite(t, elsewhere, "link", []byte(unpolled+"rbac.module = 'acl'\n"))
	if err := h.Signal(syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the change is applied", func() bool {
		return strings.Contains(output(t, command(t, dir, "plugin", "list", "--addr", h.GRPCAddr)), " acl ")
	})
}

func TestPolicySigning(t *testing.T) {
	dir := t.TempDir()
	run := func(args ...string) string { return output(t, command(t, dir, args...)) }
	refuse := func(want string, args ...string) {
		t.Helper()
		out, err := command(t, dir, args...).CombinedOutput()
		if err == nil || !strings.Contains(string(out), want) {
			t.Fatalf("%q: %v, %s", args, err, out)
		}
	}
	public := strings.TrimSpace(run("plugin", "sign", "--generate-key", "--key", "release.key"))
	info, err := os.Stat(filepath.Join(dir, "release.key"))
	if err != nil || info.Mode().Perm() != 0o600 {
		t.Fatal(errors.Join(err, errors.New("others can read the key")))
	}
	refuse("never overwritten", "plugin", "sign", "--generate-key", "--key", "release.key")

	policyWrite(t, dir, "cortex.toml", []byte("[plugins]\ntrusted_keys = ['release.key.pub']\n"))
	// With a custom section of 5 MiB, which no one message could carry.
	module := append(testplugins.Allow(), 0, 0x80, 0x80, 0xc0, 0x02, 1, 'x')
	policyWrite(t, dir, "policy.wasm", append(module, make([]byte, 5<<20-2)...))
	load := []string{"plugin", "load", "rbac", "policy.wasm", "--format", "json", "--addr", startHost(t, serveCommand(t, dir)).GRPCAddr}
	refuse("not signed", load...)
	refuse("not a WebAssembly module", "plugin", "sign", "cortex.toml", "--key", "release.key")
	refuse("would overwrite", "plugin", "sign", "policy.wasm", "--key", "release.key", "-o", "release.key")
	run("plugin", "sign", "policy.wasm", "--key", "release.key")
	if out := run(load...); !strings.Contains(out, `"signer": "`+public+`"`) {
		t.Errorf("signed by %s, but loaded as %s", public, out)
	}
	policyWrite(t, dir, "policy.wasm", testplugins.Deny())
	refuse("altered", load...)
}
