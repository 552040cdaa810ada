package main

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// BenchmarkStart times the real binary from exec to its "serving" line, on an
// empty data directory and then again on the same one.
func BenchmarkStart(b *testing.B) {
	dir := b.TempDir()
	binary := filepath.Join(dir, "cortex.exe")
	build := exec.Command("go", "build", "-o", binary, "./cmd/cortex")
	build.Dir, build.Stderr = "..", os.Stderr
	must(b, build.Run())
	for _, run := range []string{"first", "second"} {
		host := exec.Command(binary, "serve", "--grpc-addr", "127.0.0.1:0", "--http-addr", "127.0.0.1:0")
		host.Dir, host.Env = dir, []string{}
		log, err := host.StderrPipe()
		must(b, err)
		start := time.Now()
		must(b, host.Start())
		ready := false
		for lines := bufio.NewScanner(log); !ready && lines.Scan(); {
			ready = strings.Contains(lines.Text(), "serving")
		}
		b.ReportMetric(float64(time.Since(start)), run+"-ns")
		if !ready {
			b.Fatalf("the host ended: %v", host.Wait())
		}
		must(b, host.Process.Signal(os.Interrupt))
		must(b, host.Wait())
	}
}
