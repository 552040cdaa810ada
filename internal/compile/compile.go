// Package compile builds a Go package into a policy module, with TinyGo or with
// Go. It imports the standard library only.
package compile

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// Compiler is the name of a compiler's program.
type Compiler string

// The compilers.
const (
	Go     Compiler = "go"
	TinyGo Compiler = "tinygo"
)

var flags = map[Compiler][]string{
	Go: {"-buildmode=c-shared", "-trimpath", "-buildvcs=false", "-ldflags=-s -w -buildid="},
	// Its default scheduler takes a stack for each call and never gives it back.
	TinyGo: {"-target=wasip1", "-buildmode=c-shared", "-scheduler=none", "-no-debug", "-opt=2"},
}

// Preferred returns TinyGo if it is on PATH, and otherwise Go.
func Preferred() Compiler {
	if _, err := exec.LookPath(string(TinyGo)); err == nil {
		return TinyGo
	}
	return Go
}

// Build returns the module made of the main package in dir. Its error holds
// what the compiler printed.
func (c Compiler) Build(ctx context.Context, dir string) ([]byte, error) {
	module, err := c.run(ctx, dir)
	if err != nil || c != Go {
		return module, err
	}
	return tune(module), nil
}

func (c Compiler) run(ctx context.Context, dir string) ([]byte, error) {
	if _, err := exec.LookPath(string(c)); err != nil {
		return nil, fmt.Errorf("%s is not on PATH; install it to build a policy", c)
	}
	scratch, err := os.MkdirTemp("", "cortex-build-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	path := filepath.Join(scratch, "policy.wasm")

	cmd := exec.CommandContext(ctx, string(c), slices.Concat([]string{"build", "-o", path}, flags[c], []string{"."})...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	if c == Go {
		cmd.Env = append(cmd.Env, "CGO_ENABLED=0")
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%s build failed (%w):\n%s", c, err, bytes.TrimSpace(out))
	}
	return os.ReadFile(path)
}
