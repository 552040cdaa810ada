package pgtest

import (
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
)

// needPrograms returns the folder that holds initdb and pg_ctl.
func needPrograms(t testing.TB) string {
	t.Helper()
	bin := findPrograms()
	testkit.Need(t, bin != "" && runtime.GOOS != "windows", "PostgreSQL (initdb and pg_ctl)")
	return bin
}

func findPrograms() string {
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			return filepath.Dir(path)
		}
	}
	// Debian keeps the server's programs off PATH, in a folder per version.
	found, _ := filepath.Glob("/usr/lib/postgresql/[1-9][0-9]/bin/initdb")
	if len(found) == 0 {
		return ""
	}
	return filepath.Dir(found[len(found)-1])
}
