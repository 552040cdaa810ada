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

	"github.com/cortex-host/cortex/internal/compile"
	"github.com/cortex-host/cortex/internal/testkit"
)

var update = flag.Bool("update", false, "rebuild the embedded module if its sources have changed")

const (
	moduleFile = "stock.wasm.zst"
	sumFile    = "stock.sum"
)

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

// hashSources covers every file of this repository that goes into the module,
// or into building it.
func hashSources(t *testing.T) []byte {
	t.Helper()
	const format = `{{if not .Standard}}{{range .GoFiles}}{{$.ImportPath}}/{{.}} {{end}}{{end}}`
	cmd := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", format, "./plugins/stock", "./internal/compile")
	cmd.Dir, cmd.Stderr = testkit.Root(t), t.Output()
	cmd.Env = append(cmd.Environ(), "GOOS=wasip1", "GOARCH=wasm")
	list, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	files := strings.Fields(string(list))
	slices.Sort(files)
	h := sha256.New()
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
	wasm, err := compile.Go.Build(t.Context(), filepath.Join(testkit.Root(t), "plugins", "stock"))
	if err != nil {
		t.Fatal(err)
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	if err != nil {
		t.Fatal(err)
	}
	return encoder.EncodeAll(wasm, nil)
}
