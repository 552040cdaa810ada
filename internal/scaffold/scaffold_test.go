package scaffold

import (
	"archive/zip"
	"bytes"
	"flag"
	"go/format"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/testkit"
)

var update = flag.Bool("update", false, "rewrite sdk.zip if abi/ or sdk/ has changed")

// The SDK asks for the first Go with go:wasmexport, which is also the last that
// TinyGo 0.37 knows.
const sdkModule = "module github.com/cortex-host/cortex\n\ngo 1.24\n"

func TestSDKIsCurrent(t *testing.T) {
	want := []file{{"go.mod", []byte(sdkModule)}}
	for _, pattern := range []string{"abi/plugin.proto", "abi/*.go", "sdk/*.go"} {
		paths, err := filepath.Glob(filepath.Join(testkit.Root(t), pattern))
		must(t, err)
		for _, path := range paths {
			if data, err := os.ReadFile(path); !strings.HasSuffix(path, "_test.go") {
				must(t, err)
				want = append(want, file{pattern[:4] + filepath.Base(path), bytes.ReplaceAll(data, []byte("\r"), nil)})
			}
		}
	}
	if got, _ := sdkFiles(); reflect.DeepEqual(got, want) {
		return
	}
	if !*update {
		t.Fatal("sdk.zip does not match abi/ and sdk/; run `go generate ./internal/scaffold`")
	}
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, f := range want {
		w, err := archive.Create(f.path)
		must(t, err)
		_, err = w.Write(f.data)
		must(t, err)
	}
	must(t, archive.Close())
	must(t, os.WriteFile("sdk.zip", out.Bytes(), 0o644))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestWhatIsWrittenIsFinished(t *testing.T) {
	for _, slot := range []abi.Slot{abi.SlotRBAC, abi.SlotNamespace, abi.SlotEviction} {
		dir := filepath.Join(t.TempDir(), `My "first" Policy`)
		name, err := Write(dir, slot)
		if err != nil || name != "my-first-policy" {
			t.Fatalf("%s: got %q, %v", slot, name, err)
		}
		for _, base := range []string{"go.mod", "policy.go", "policy_test.go", "cases.yaml", "README.md"} {
			data, err := os.ReadFile(filepath.Join(dir, base))
			must(t, err)
			if bytes.Contains(data, []byte("{{name")) || bytes.Contains(data, []byte("{{s")) {
				t.Errorf("%s: %s has a placeholder left", slot, base)
			}
			if tidy, _ := format.Source(data); filepath.Ext(base) == ".go" && !bytes.Equal(tidy, data) {
				t.Errorf("%s: %s is not formatted", slot, base)
			}
		}
	}
}

func TestNothingIsOverwritten(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte("mine"), 0o600))
	if _, err := Write(dir, abi.SlotRBAC); err == nil || !strings.Contains(err.Error(), "go.mod already exists") {
		t.Fatalf("got %v", err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder now holds %v", entries)
	}
}
