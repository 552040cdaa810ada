package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/cortex-host/cortex/internal/testkit"
)

// scriptCommands are what testdata/*.txtar can use beside testscript's own.
// Other files may add to it from init.
var scriptCommands = map[string]func(ts *testscript.TestScript, neg bool, args []string){
	"cortex":     scriptCortex,
	"exits":      scriptExits,
	"host":       scriptHost,
	"capture":    scriptCapture,
	"eventually": scriptEventually,
	"need":       scriptNeed,
}

// TestScripts runs each script in an empty folder, with the real binary on
// PATH. $ROOT is the checkout, and $DEAD_ADDR a port at which no host answers.
func TestScripts(t *testing.T) {
	path := filepath.Dir(binary(t)) + string(os.PathListSeparator) + os.Getenv("PATH")
	goEnv, err := exec.Command("go", "env", "GOCACHE", "GOMODCACHE").Output()
	if err != nil {
		t.Fatal(err)
	}
	caches := strings.Split(strings.TrimSpace(string(goEnv)), "\n")
	vars := []string{
		"PATH=" + path, "GOCACHE=" + caches[0], "GOMODCACHE=" + caches[1], "GOPROXY=off", "TZ=UTC",
		"CORTEX_CACHE_DIR=" + testkit.CacheDir(t), "ROOT=" + testkit.Root(t), "DEAD_ADDR=" + deadAddr(t),
	}
	testscript.Run(t, testscript.Params{
		Dir:  "testdata",
		Cmds: scriptCommands,
		Setup: func(env *testscript.Env) error {
			env.Vars = append(env.Vars, vars...)
			env.Values[scriptKey{}] = &script{env: env}
			return nil
		},
	})
}

type scriptKey struct{}

type script struct {
	env  *testscript.Env
	host *hostProcess
}

func scriptOf(ts *testscript.TestScript) *script { return ts.Value(scriptKey{}).(*script) }

// scriptTest returns the script's own test, for helpers that take one.
func scriptTest(ts *testscript.TestScript) testing.TB { return scriptOf(ts).env.T().(testing.TB) }

// deadAddr holds a port, so that nothing else can, and hangs up on all callers.
func deadAddr(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

// [!] cortex ARGS...
func scriptCortex(ts *testscript.TestScript, neg bool, args []string) {
	if err := ts.Exec("cortex", args...); err != nil && !neg {
		ts.Fatalf("cortex failed: %v", err)
	} else if err == nil && neg {
		ts.Fatalf("cortex succeeded")
	}
}

// exits STATUS PROGRAM ARGS...
func scriptExits(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) < 2 {
		ts.Fatalf("usage: exits STATUS PROGRAM ARGS...")
	}
	got := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
}

// capture VAR REGEXP sets $VAR to the first group that matches in stdout.
func scriptCapture(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) != 2 {
		ts.Fatalf("usage: capture VAR REGEXP")
	}
	found := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if len(found) < 2 {
		ts.Fatalf("no group of %#q matches in stdout", args[1])
	}
	ts.Setenv(args[0], found[1])
}

// eventually REGEXP PROGRAM ARGS... runs the program until its output matches.
func scriptEventually(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) < 2 {
		ts.Fatalf("usage: eventually REGEXP PROGRAM ARGS...")
	}
	want := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		_ = ts.Exec(args[1], args[2:]...) // only its output counts
		if want.MatchString(ts.ReadFile("stdout") + ts.ReadFile("stderr")) {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("the output never matched %#q", args[0])
		}
	}
}

// need shared | need PROGRAM is testkit.Need. The first sets $SHARED.
func scriptNeed(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) != 1 {
		ts.Fatalf("usage: need shared | need PROGRAM")
	}
	if args[0] == "shared" {
		ts.Setenv("SHARED", testkit.Shared(scriptTest(ts), "."))
	} else {
		testkit.Program(scriptTest(ts), args[0])
	}
}

// [!] host start [FLAGS...] | host stop | host kill | host hup | host log
//
// start serves on free ports and sets $CORTEX_ADDR and $HTTP_ADDR; negated, it
// expects status 1 and leaves the message in stderr. log prints the host's log.
func scriptHost(ts *testscript.TestScript, neg bool, args []string) {
	s := scriptOf(ts)
	if len(args) == 0 || args[0] != "start" && (neg || s.host == nil) {
		ts.Fatalf("usage: host start [FLAGS...], then host stop|kill|hup|log")
	}
	switch args[0] {
	case "start":
		s.start(ts, neg, args[1:])
	case "stop":
		ts.Check(s.host.Stop())
		ts.Setenv("CORTEX_ADDR", "")
	case "kill":
		s.host.Kill()
		ts.Setenv("CORTEX_ADDR", "")
	case "hup":
		ts.Check(s.host.Signal(syscall.SIGHUP))
	case "log":
		_, _ = io.WriteString(ts.Stdout(), s.host.Log.String())
	default:
		ts.Fatalf("unknown: host %s", args[0])
	}
}

func (s *script) start(ts *testscript.TestScript, neg bool, flags []string) {
	t := scriptTest(ts)
	cmd := exec.Command(binary(t), slices.Concat(freePorts, flags)...)
	cmd.Dir = ts.MkAbs(".")
	// Only a child process can list a script's variables.
	ts.Check(ts.Exec("env"))
	cmd.Env = strings.Split(strings.TrimSpace(ts.ReadFile("stdout")), "\n")
	h, err := launch(cmd)
	fmt.Fprint(ts.Stderr(), h.Log)
	if err != nil {
		if !neg || cmd.ProcessState.ExitCode() != 1 {
			ts.Fatalf("%v", err)
		}
		return
	}
	ts.Defer(func() {
		h.Kill()
		if t.Failed() {
			t.Logf("the host's log:\n%s", h.Log)
		}
	})
	if neg {
		ts.Fatalf("the host started")
	}
	s.host = h
	ts.Setenv("CORTEX_ADDR", h.GRPCAddr)
	ts.Setenv("HTTP_ADDR", h.HTTPAddr)
}
