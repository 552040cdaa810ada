// Package testkit finds what tests need from the machine around them. It
// imports the standard library only, so that any package's tests can use it.
package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Need skips the test when something that `make test` does not require is
// missing. With CORTEX_TEST_ALL=1, as in CI, it fails the test instead.
func Need(t testing.TB, have bool, what string) {
	t.Helper()
	if have {
		return
	}
	if os.Getenv("CORTEX_TEST_ALL") == "1" {
		t.Fatalf("needs %s, and CORTEX_TEST_ALL=1 forbids skipping", what)
	}
	t.Skipf("needs %s", what)
}

// Program returns the path of a program on PATH, as a Need.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	Need(t, err == nil, name+" on PATH")
	return path
}

// Root returns the top of the checkout.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "abi", "cortexv1")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("the test does not run inside a checkout")
		}
		dir = parent
	}
}

// Shared returns a path in the folder of outside examples and data that lies
// beside the checkout in CI, as a Need.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", filepath.FromSlash(name))
	_, err := os.Stat(path)
	Need(t, err == nil, "../shared/"+name)
	return path
}

// CacheDir returns a compile cache that all test processes share, because
// compiling a Go-built module takes many seconds under the race detector.
func CacheDir(t testing.TB) string {
	t.Helper()
	base, err := os.UserCacheDir()
	if err != nil {
		return t.TempDir()
	}
	dir := filepath.Join(base, "cortex-test")
	if err := os.MkdirAll(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	return dir
}

// Eventually polls until done reports true. The deadline only ends a test
// that would hang; it asserts nothing about speed.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
