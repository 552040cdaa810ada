package stock

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cortex-host/cortex/internal/testkit"
)

var update = flag.Bool("update", false, "rebuild the embedded module if its sources have changed")

const (
	moduleFile = "stock.wasm.zst"
	sumFile    = "stock.sum"
)

var buildFlags = []string{"-buildmode=c-shared", "-trimpath", "-buildvcs=false", "-ldflags=-s -w -buildid="}

// TestModuleIsCurrent compares sources and not compiler output, which differs
// between releases of Go.
func TestModuleIsCurrent(t *testing.T) {
	sources := hashSources(t)
	recorded, err := os.ReadFile(sumFile)
	if err != nil {
		t.Fatal(err)
	}
	if strings.ReplaceAll(string(recorded), "\r", "") == sums(sources, compressed) {
		return
	}
	if !*update {
		t.Fatal("the embedded stock module does not match its sources; run `go generate ./internal/stock`")
	}
	packed := build(t)
	for name, data := range map[string][]byte{moduleFile: packed, sumFile: []byte(sums(sources, packed))} {
		if err := os.WriteFile(name, data, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func sums(sources, module []byte) string {
	return fmt.Sprintf("sources %x\nmodule  %x\n", sources, sha256.Sum256(module))
}

// hashSources covers every file of this repository that goes into the module.
func hashSources(t *testing.T) []byte {
	t.Helper()
	const format = `{{if not .Standard}}{{range .GoFiles}}{{$.ImportPath}}/{{.}} {{end}}{{end}}`
	files := strings.Fields(goWasm(t, "list", "-deps", "-f", format))
	slices.Sort(files)
	h := sha256.New()
	fmt.Fprintln(h, buildFlags)
	for _, file := range files {
		name := strings.TrimPrefix(file, "github.com/cortex-host/cortex/")
		data, err := os.ReadFile(filepath.Join(testkit.Root(t), name))
		if err != nil {
			t.Fatal(err)
		}
		// A checkout on Windows may have other line ends.
		fmt.Fprintf(h, "%s %x\n", name, sha256.Sum256(bytes.ReplaceAll(data, []byte("\r"), nil)))
	}
	return h.Sum(nil)
}

func build(t *testing.T) []byte {
	t.Helper()
	path := filepath.Join(t.TempDir(), "stock.wasm")
	goWasm(t, slices.Concat([]string{"build", "-o", path}, buildFlags)...)
	wasm, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	if err != nil {
		t.Fatal(err)
	}
	return encoder.EncodeAll(wasm, nil)
}

// goWasm runs the go command on plugins/stock, for wasip1.
func goWasm(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append(args, "./plugins/stock")...)
	cmd.Dir = testkit.Root(t)
	cmd.Env = append(os.Environ(), "GOOS=wasip1", "GOARCH=wasm", "GOFLAGS=")
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}
