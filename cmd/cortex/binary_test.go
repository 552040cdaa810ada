package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cortex-host/cortex/internal/testkit"
)

var (
	binDir    string
	sourceDir string
)

func TestMain(m *testing.M) {
	var err error
	if sourceDir, err = os.Getwd(); err != nil {
		panic(err)
	}
	if binDir, err = os.MkdirTemp("", "cortex-bin-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

// The binary is built without the race detector, which would add seconds to
// every start. The host's own tests run under it.
var build = sync.OnceValues(func() (string, error) {
	path := filepath.Join(binDir, "cortex")
	if runtime.GOOS == "windows" {
		path += ".exe"
	}
	cmd := exec.Command("go", "build", "-race=false", "-buildvcs=false", "-ldflags=-s -w", "-o", path, ".")
	cmd.Dir = sourceDir
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
})

// binary returns the path of the real cortex, built once per test process.
func binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// command prepares the real binary to run in dir, with the shared compile
// cache and none of the user's CORTEX_ variables. Append to Env to set some.
func command(t testing.TB, dir string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), binary(t), args...)
	cmd.Dir = dir
	cmd.Env = slices.DeleteFunc(os.Environ(), func(pair string) bool { return strings.HasPrefix(pair, "CORTEX_") })
	cmd.Env = append(cmd.Env, "CORTEX_CACHE_DIR="+testkit.CacheDir(t))
	return cmd
}

// output runs cmd, which must succeed, and returns its stdout.
func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd.Args[1:], err, out, &stderr)
	}
	return string(out)
}

// A hostProcess is a running `cortex serve`.
type hostProcess struct {
	GRPCAddr, HTTPAddr string
	// Log is all that it has written to stdout and stderr.
	Log *sharedBuffer

	cmd    *exec.Cmd
	exited chan struct{}
}

var freePorts = []string{"serve", "--grpc-addr", "127.0.0.1:0", "--http-addr", "127.0.0.1:0"}

// serveCommand prepares `cortex serve` on free ports, for startHost.
func serveCommand(t testing.TB, dir string, flags ...string) *exec.Cmd {
	t.Helper()
	return command(t, dir, slices.Concat(freePorts, flags)...)
}

// startHost starts a serveCommand, waits until it is ready, and kills it when
// the test ends. A command in the same directory finds it with no flags.
func startHost(t testing.TB, cmd *exec.Cmd) *hostProcess {
	t.Helper()
	h, err := launch(cmd)
	if err != nil {
		t.Fatalf("%v\n%s", err, h.Log)
	}
	t.Cleanup(h.Kill)
	return h
}

var (
	grpcAddrInLog = regexp.MustCompile(`(?m)serving.*grpc_addr\W+([\d.]+:\d+).*\n`)
	httpAddrInLog = regexp.MustCompile(`(?m)serving.*http_addr\W+([\d.]+:\d+).*\n`)
)

// patience only ends a test that would hang.
const patience = 3 * time.Minute

func launch(cmd *exec.Cmd) (*hostProcess, error) {
	h := &hostProcess{Log: &sharedBuffer{}, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = h.Log, h.Log
	if err := cmd.Start(); err != nil {
		return h, err
	}
	go func() {
		_ = cmd.Wait() // ProcessState keeps the result
		close(h.exited)
	}()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for {
		log := h.Log.String()
		if found := grpcAddrInLog.FindStringSubmatch(log); found != nil {
			h.GRPCAddr = found[1]
			if found = httpAddrInLog.FindStringSubmatch(log); found != nil {
				h.HTTPAddr = found[1]
			}
			return h, nil
		}
		select {
		case <-h.exited:
			return h, fmt.Errorf("the host ended before it was ready: %v", cmd.ProcessState)
		case <-ctx.Done():
			h.Kill()
			return h, errors.New("the host never became ready")
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Kill sends SIGKILL and waits for the end.
func (h *hostProcess) Kill() {
	_ = h.cmd.Process.Kill() // it may have ended already
	<-h.exited
}

// Signal sends a signal and does not wait.
func (h *hostProcess) Signal(s os.Signal) error { return h.cmd.Process.Signal(s) }

// Stop sends SIGTERM, and fails unless the host then ends with status 0.
func (h *hostProcess) Stop() error {
	if err := h.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	select {
	case <-h.exited:
	case <-time.After(patience):
		h.Kill()
	}
	if !h.cmd.ProcessState.Success() {
		return fmt.Errorf("after SIGTERM the host ended with %v", h.cmd.ProcessState)
	}
	return nil
}

type sharedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *sharedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *sharedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
