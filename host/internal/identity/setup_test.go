package identity

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/cortex-host/cortex/host/config"
)

func TestHostsThatStartTogetherShareOneOperatorToken(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	tokens := make([]string, 8)
	var wg sync.WaitGroup
	for i := range tokens {
		wg.Go(func() {
			var err error
			if tokens[i], err = OperatorToken(dir, ""); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	for _, token := range tokens {
		if token != tokens[0] || len(token) < 43 {
			t.Fatalf("tokens: %q", tokens)
		}
	}
	files, err := os.ReadDir(dir)
	if err != nil || len(files) != 1 || files[0].Name() != "operator.token" {
		t.Fatalf("files: %v, %v", files, err)
	}
	if info, err := files[0].Info(); err != nil || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("mode: %v, %v", info, err)
	}
}

func TestAGivenOperatorTokenIsNotWritten(t *testing.T) {
	dir := t.TempDir()
	if token, err := OperatorToken(dir, " given\r\n"); token != "given" || err != nil {
		t.Errorf("got %q, %v", token, err)
	}
	if files, _ := os.ReadDir(dir); len(files) != 0 {
		t.Errorf("wrote %v", files)
	}
}

func TestAnUnusableOperatorTokenStopsTheStart(t *testing.T) {
	for _, text := range []string{" \n", "two words", "geheimnis-ä"} {
		if _, err := OperatorToken(t.TempDir(), text); err == nil || !strings.Contains(err.Error(), "CORTEX_OPERATOR_TOKEN") {
			t.Errorf("given %q: %v", text, err)
		}
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "operator.token"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := OperatorToken(dir, ""); err == nil || !strings.Contains(err.Error(), "delete the file") {
			t.Errorf("stored %q: %v", text, err)
		}
	}
}

// No address here is listened on or dialed.
func TestHeaderModeListensOnlyOnLoopback(t *testing.T) {
	for addr, loopback := range map[string]bool{
		"127.0.0.1:0": true, "127.8.9.1:80": true, "[::1]:0": true, "LocalHost:0": true,
		":0": false, "0.0.0.0:0": false, "[::]:0": false, "192.0.2.1:0": false, "localhost.example:0": false, "127.0.0.1.example:0": false,
	} {
		if err := CheckListener(config.Auth{Mode: config.AuthHeader}, addr); (err == nil) != loopback {
			t.Errorf("%s in header mode: %v", addr, err)
		}
		for _, auth := range []config.Auth{{Mode: config.AuthToken}, {Mode: config.AuthHeader, TrustedProxy: true}} {
			if err := CheckListener(auth, addr); err != nil {
				t.Errorf("%s with %+v: %v", addr, auth, err)
			}
		}
	}
}
