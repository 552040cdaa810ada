package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

// securityKeyStatus reads a stopped store without letting it go on re-sealing.
func securityKeyStatus(s *backupSite) (status storage.KeyStatus, digest string) {
	opts := s.opts
	opts.ReadOnly = true
	store, err := storage.Open(s.Context(), opts)
	s.must(err)
	s.must(store.View(s.Context(), func(r *storage.Reader) error {
		status, err = r.KeyStatus()
		return err
	}))
	return status, s.digestOf(store)
}

func TestKillDuringRotation(t *testing.T) {
	s := newBackupSite(t, "")
	s.add(backupNodes)
	want, midway := s.digest(), 0
	for round := 0; midway < 3; round++ {
		if round == 40 {
			t.Fatal("re-sealing always ended before the host could be killed")
		}
		h := startHost(t, s.command(freePorts...))
		keys := cortexv1.NewSecurityServiceClient(storageOperator(t, s.dir, h).Conn())
		status, err := keys.RotateKey(t.Context(), &cortexv1.RotateKeyRequest{})
		// The moments are: at once, among the headers or bodies, and late in the bodies.
		for err == nil && status.GetResealing() && status.GetSeals() < uint64(midway*backupNodes*3/4) {
			status, err = keys.GetKeyStatus(t.Context(), &cortexv1.GetKeyStatusRequest{})
		}
		s.must(err)
		h.Kill()
		left, digest := securityKeyStatus(s)
		if digest != want || left.Key != status.GetKey() {
			t.Fatalf("the store has changed, or lost key %d: %+v", status.GetKey(), left)
		}
		if left.Resealing {
			midway++
		}
	}

	h := startHost(t, s.command(freePorts...))
	testkit.Eventually(t, "re-sealing has resumed and ended", func() bool {
		return strings.Contains(output(t, s.command("security", "status", "--format", "json")), `"old_keys": 0`)
	})
	h.Kill()
	if _, digest := securityKeyStatus(s); digest != want {
		t.Error("the store has changed")
	}
}

// securityOpensAs reports which of two ways opens the store. One must, and
// find it whole.
func securityOpensAs(s *backupSite, before, after storage.Options, want string) (converted bool) {
	s.Helper()
	var store *storage.Store
	var errBefore, errAfter error
	// The database takes a moment to notice that a command has died.
	testkit.Eventually(s, "the store opens", func() bool {
		if store, errBefore = storage.Open(s.Context(), before); errBefore != nil {
			store, errAfter = storage.Open(s.Context(), after)
		}
		return before.URL == "" || store != nil
	})
	if store == nil {
		s.Fatalf("the store opens neither as before (%v) nor as after (%v)", errBefore, errAfter)
	}
	if s.digestOf(store) != want {
		s.Fatal("the store has changed")
	}
	return errBefore != nil
}

func TestKillDuringEncryptAndRekey(t *testing.T) {
	for _, backend := range []string{"bbolt", "postgres"} {
		for _, verb := range []string{"encrypt", "rekey"} {
			t.Run(backend+"/"+verb, func(t *testing.T) {
				var s *backupSite
				var staging func() []func() bool
				if backend == "postgres" {
					s = newBackupSite(t, pgtest.URL(t))
					staging = s.loading(s.opts.URL)
				} else {
					s = newBackupSite(t, "")
					staging = s.growth("data/cortex.db.new")
				}
				after := s.opts
				if s.opts.Encryption = verb == "rekey"; verb == "rekey" {
					key := storage.GenerateKey()
					s.env = append(s.env, "CORTEX_NEW_ENCRYPTION_KEY="+key)
					after.Key, _ = storage.ParseKey(key)
				}
				s.add(backupNodes)
				want := s.digest()
				output(t, s.command("--config", securityConfig(s), "backup", "before.bak"))

				s.killThroughout(staging, func() {
					if securityOpensAs(s, s.opts, after, want) {
						securityRestore(s)
					}
				}, "security", verb)

				output(t, s.command("security", verb))
				if !securityOpensAs(s, s.opts, after, want) {
					t.Error("the store still opens as before")
				}
				if left, _ := filepath.Glob(filepath.Join(s.opts.Dir, "*.new")); left != nil {
					t.Errorf("an earlier attempt left %v", left)
				}
			})
		}
	}
}

// securityConfig writes a config that agrees with s.opts.
func securityConfig(s *backupSite) string {
	path := filepath.Join(s.dir, "before.toml")
	s.must(os.WriteFile(path, fmt.Appendf(nil, "[security]\nencryption = %v\n", s.opts.Encryption), 0o600))
	return path
}

// securityRestore undoes a conversion that ended before it could be killed.
func securityRestore(s *backupSite) {
	output(s, s.command("--config", securityConfig(s), "restore", "--force", "before.bak"))
}
