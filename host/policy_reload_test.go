package host_test

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

// policyUnpolled leaves a host only notifications and Reload.
const policyUnpolled = "[plugins]\npoll_interval = '1h'\nsettle_time = '10ms'\n"

func (r policyRig) path(name string) string { return filepath.Join(r.Dir, name) }

// backDoor returns another name of a file, in a folder that nobody watches.
// Writing to it sends the host no notification.
func (r policyRig) backDoor(name string) string {
	link := filepath.Join(r.t.TempDir(), name)
	r.ok(os.Link(r.path(name), link))
	return link
}

func TestReloadFollowsAnEditorsRename(t *testing.T) {
	r := policyStart(t, policyOptions(policyUnpolled+policyRoles))
	for _, action := range []string{"write", "delete"} {
		r.Write("policy.yaml", policyGrants(action))
		r.await(action)
	}
	if v := r.listed("rbac", "active"); v.GetLoadedBy() != "reload" || v.GetConfigSource() != r.path("policy.yaml") {
		t.Errorf("the entry is %v", v)
	}
	r.Write("roles.yaml", "agents: {kai: {role: other}}\n")
	r.await("")
	if details := r.records("config.roles_changed")[0].Details; details["subjects_changed"] != 1.0 {
		t.Errorf("the record has %v", details)
	}
}

func TestReloadFollowsAConfigMapSwap(t *testing.T) {
	r := policyStart(t, policyOptions(policyUnpolled+policyRoles))
	publish := func(folder, roles, policy string) {
		r.Write(folder+"/roles.yaml", roles)
		r.Write(folder+"/policy.yaml", policy)
		r.ok(errors.Join(os.Symlink(folder, r.path("..data_tmp")), os.Rename(r.path("..data_tmp"), r.path("..data"))))
	}
	r.Stop()
	publish("..v1", "agents: {kai: {role: r}}", policyGrants("read"))
	for _, name := range []string{"roles.yaml", "policy.yaml"} {
		r.ok(errors.Join(os.Remove(r.path(name)), os.Symlink(filepath.Join("..data", name), r.path(name))))
	}
	r.ok(r.Resume())
	for _, step := range [][3]string{{"..v1", "..v2", "write"}, {"..v2", "..v3", "delete"}} {
		role := "r" + step[2]
		publish(step[1], "agents: {kai: {role: "+role+"}}", strings.Replace(policyGrants(step[2]), " r:", " "+role+":", 1))
		r.ok(os.RemoveAll(r.path(step[0])))
		r.await(step[2])
	}
}

func TestReloadNeedsNoNotifications(t *testing.T) {
	r := policyStart(t, policyOptions(policyQuick+policyRoles))
	door := r.backDoor("policy.yaml")
	before, err := os.Stat(door)
	r.ok(err)
	// Nor do the size and the time of change tell.
	r.ok(os.WriteFile(door, []byte(strings.Replace(policyGrants("read"), "docs", "dogs", 1)), 0o600))
	r.ok(os.Chtimes(door, before.ModTime(), before.ModTime()))
	r.await("")
}

func TestReloadCanBeForced(t *testing.T) {
	r := policyStart(t, policyOptions(policyUnpolled+policyRoles))
	door := r.backDoor("policy.yaml")
	r.ok(os.WriteFile(door, []byte(policyGrants("write")), 0o600))
	r.ok(r.Reload(t.Context()))
	r.expect("write")
	r.ok(os.WriteFile(door, []byte("roles: ["), 0o600))
	if err := r.Reload(t.Context()); err == nil || !strings.Contains(err.Error(), "policy.yaml:1") {
		t.Errorf("got %v", err)
	}
}

func TestReloadWaitsForAStalledCopy(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux tells whether a file is open for writing")
	}
	allow, grants := string(testplugins.Allow()), policyGrants("write", "delete")
	module := "[access]\nroles_file = 'roles.yaml'\n[plugins.rbac]\nmodule = 'm.wasm'\n"
	// Each first half is valid by itself.
	for _, c := range []struct{ config, file, half, rest, before, after string }{
		{policyRoles, "policy.yaml", policyGrants("write"), grants[len(policyGrants("write")):], "read", "write delete"},
		{policyRoles, "roles.yaml", "agents: {}\n", "humans: {kai: {roles: [r, s]}}\n", "read", "read"},
		{module, "m.wasm", allow, "\x00\x02\x01x", "", "read write delete"},
		{policyRoles, "cortex.toml", policyQuick, policyRoles + "# the end\n", "read", "read"},
	} {
		t.Run(c.file, func(t *testing.T) {
			opts := policyOptions(policyQuick + c.config)
			opts.Files["m.wasm"] = string(testplugins.Deny())
			r := policyStart(t, opts)
			file, err := os.Create(r.path(c.file))
			r.ok(err)
			defer file.Close()
			_, err = file.WriteString(c.half)
			r.ok(err)
			r.awaitWarning("open for writing")
			if r.Reload(t.Context()) == nil {
				t.Error("a forced look found nothing wrong")
			}
			r.expect(c.before)

			// A restart in the middle of the copy keeps the last good version, or fails.
			if r.Stop(); c.file != "cortex.toml" {
				r.ok(r.Resume())
				r.expect(c.before)
			} else if err := r.Resume(); err == nil || !strings.Contains(err.Error(), "open for writing") {
				t.Fatalf("starting on half a config: %v", err)
			}
			_, err = file.WriteString(c.rest)
			r.ok(errors.Join(err, file.Close()))
			if c.file == "cortex.toml" {
				r.ok(r.Resume())
			}
			testkit.Eventually(t, "the file is taken", func() bool { return !r.warns("reload failed") })
			r.expect(c.after)
			if n := len(r.history()); n > 2 || c.before == c.after && n > 1 {
				t.Errorf("%d versions were active", n)
			}
		})
	}
}

func TestReloadWaitsForAFileToSettle(t *testing.T) {
	newKey := func() string {
		_, key, err := signing.GenerateKey()
		if err != nil {
			t.Fatal(err)
		}
		return key.String()
	}
	opts := policyOptions("[plugins]\npoll_interval = '5ms'\nsettle_time = '1h'\ntrusted_keys = ['key.pub']\n" + policyRoles)
	key := newKey()
	opts.Files["key.pub"] = key
	if runtime.GOOS != "linux" {
		t.Skip("elsewhere the start itself waits for new files to settle")
	}
	r := policyStart(t, opts)
	r.Write("policy.yaml", policyGrants("write"))
	// A change of keys shows at once, and so proves that a whole look has passed.
	r.Write("key.pub", newKey())
	r.awaitWarning("restart is needed")
	r.Write("key.pub", key)
	testkit.Eventually(t, "a second look", func() bool { return !r.warns("restart is needed") })
	r.expect("read")
}

func TestReloadKeepsTheLastGoodVersion(t *testing.T) {
	module := "[access]\nmode = 'rbac'\nroles_file = 'roles.yaml'\n[plugins.rbac]\nmodule = 'm.wasm'\n"
	const deleted = "\x00deleted"
	for _, c := range []struct {
		config, file, may string
		bad               map[string]string
	}{
		{policyRoles, "policy.yaml", "read", map[string]string{
			"roles: [": "policy.yaml:1: not valid YAML", "\nrolse: {}": "policy.yaml:2: ", "": "is empty", deleted: "does not exist",
			"# cortex:begin\n" + policyGrants("write"): "not written to its end",
		}},
		{policyRoles, "roles.yaml", "read", map[string]string{"agents:\n  kai: {rol: r}": "roles.yaml:2: unknown key", "\n": "is empty", deleted: "does not exist"}},
		{module, "m.wasm", "read write delete", map[string]string{string(testplugins.Deny()[:40]): "plugin_invalid_module", "": "is empty", deleted: "does not exist"}},
		{policyRoles, "cortex.toml", "read", map[string]string{"": "is empty", "# soon\n": "is empty"}},
	} {
		t.Run(c.file, func(t *testing.T) {
			opts := policyOptions(policyQuick + c.config)
			opts.Files["m.wasm"] = string(testplugins.Allow())
			r := policyStart(t, opts)
			good, err := os.ReadFile(r.path(c.file))
			r.ok(err)
			restarted := false
			for content, problem := range c.bad {
				if content == deleted {
					r.ok(os.Remove(r.path(c.file)))
				} else {
					r.Write(c.file, content)
				}
				r.awaitWarning(problem)
				r.expect(c.may)
				if !restarted || content == deleted {
					r.Restart()
					restarted = true
				}
				if s := r.status(); !r.warns(problem) || !s.GetReady() || s.GetAccessMode() != "rbac" || !strings.Contains(r.Log(), problem) {
					t.Fatalf("%q: status %v", content, s)
				}
				if _, metrics := r.get("/metrics"); !strings.Contains(metrics, "\ncortex_reload_problems 1\n") {
					t.Errorf("%q: no metric tells of it", content)
				}
				r.expect(c.may)
				r.Write(c.file, string(good))
				testkit.Eventually(t, "the warning goes", func() bool { return !r.warns("reload failed") })
			}
			if versions, failures := len(r.history()), len(r.records("config.reload_failed")); versions != 1 || failures < len(c.bad) {
				t.Errorf("%d versions, %d failures on record", versions, failures)
			}
		})
	}
}

func TestReloadOfABrokenConfigKeepsTheSettingsButStopsAStart(t *testing.T) {
	r := policyStart(t, policyOptions(policyQuick+policyRoles))
	r.Write("cortex.toml", policyQuick+"[access]\nmod = 'rbac'\n")
	r.awaitWarning(`cortex.toml:5: unknown key "access.mod"`)
	// The other files are still followed.
	r.Write("policy.yaml", policyGrants("write"))
	r.await("write")
	if r.Stop(); r.Resume() == nil {
		t.Error("the host started with an unknown key")
	}
}

func TestStartWithoutAConfigKeepsTheSettingsOnlyIfTheFileIsGone(t *testing.T) {
	opts, unnamed := policyOptions(policyQuick+policyRoles), false
	opts.Fixed = true
	opts.Edit = func(c *config.Config) {
		if unnamed {
			bare := config.Default()
			c.Path, c.Access, c.Plugins.RBAC = "", bare.Access, bare.Plugins.RBAC
		}
	}
	r := policyStart(t, opts)
	r.Stop()
	r.ok(os.Rename(r.path("cortex.toml"), r.path("gone.toml")))
	cfg := *r.Config
	unnamed = true
	opts.Edit(&cfg)
	h, err := host.Open(t.Context(), &cfg, host.Options{Getenv: func(string) string { return "" }})
	r.ok(err)
	if err := h.Reload(t.Context()); err == nil || !strings.Contains(err.Error(), "cortex.toml: file does not exist") {
		t.Errorf("got %v", err)
	}
	r.ok(errors.Join(h.Close(), os.Rename(r.path("gone.toml"), r.path("cortex.toml"))))

	r.ok(r.Resume())
	changes := r.records("config.changed")
	if mode := r.status().GetAccessMode(); mode != "open" || len(changes) != 2 || changes[0].Details["previous_mode"] != "rbac" {
		t.Errorf("mode %q after %+v", mode, changes)
	}
}

func TestStartIsRefusedWithNoGoodVersionToKeep(t *testing.T) {
	for name, want := range map[string]string{"policy.yaml": "policy.yaml:1", "roles.yaml": "roles.yaml:1"} {
		opts := policyOptions(policyRoles)
		opts.Files[name] = "oops: 1"
		if _, err := hosttest.Try(t, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	edited := hosttest.Options{Config: "log.level = 'info'", Edit: func(c *config.Config) { c.Access.Mode = config.ModeRBAC }}
	if _, err := hosttest.Try(t, edited); err == nil || !strings.Contains(err.Error(), "access.mode") {
		t.Errorf("a mode that the file would override: got %v", err)
	}
}

func TestTheLatestChangeWins(t *testing.T) {
	r := policyStart(t, policyOptions(policyQuick+policyRoles))
	r.load(policyStock("rbac", "roles", policyGrants("write")))
	// None of these changes the content that was applied.
	r.Write("policy.yaml", "broken: [")
	r.awaitWarning("reload failed")
	r.Write("policy.yaml", policyGrants("read"))
	r.Write("cortex.toml", policyQuick+policyRoles+"[retention]\ngrace_days = 1\n")
	r.ok(r.Reload(t.Context()))
	r.Restart()
	r.expect("write")

	r.Write("policy.yaml", policyGrants("delete"))
	r.await("delete")
	_, err := r.rollback("")
	r.ok(err)
	r.Restart()
	r.expect("write")

	r.Stop()
	r.Write("policy.yaml", policyGrants("read", "write"))
	r.ok(r.Resume())
	r.expect("read write")
}

func TestReloadAppliesAccessAndRetentionAndNamesTheRest(t *testing.T) {
	r := policyStart(t, hosttest.Options{Config: policyQuick})
	for range 3 {
		_, err := r.create("eve", &cortexv1.Node{Namespace: "own"})
		r.ok(err)
	}
	live := "[access]\nmode = 'Namespace'\nenforcement = 'monitor'\n[[access.namespaces]]\nname = 'own'\nagents = ['kai']\n" +
		"[retention]\nsweep_interval = '10ms'\nmax_nodes = {limit = 1, strategy = 'lru'}\n"
	r.Write("cortex.toml", policyQuick+live+"[server]\ntimezone = 'Asia/Tokyo'\n[plugins.rbac.limits]\nfuel = 5\n")
	r.awaitWarning("a restart is needed to apply the change of server.timezone, plugins.rbac.limits.fuel")
	testkit.Eventually(t, "the new cap holds", func() bool { return r.status().GetNodes() == 1 })
	if r.listed("eviction", "active").GetPolicy() != "lru" || !r.warns("WEAKENED") || !strings.Contains(r.Log(), "WEAKENED") {
		t.Errorf("status %v", r.status())
	}

	r.Write("cortex.toml", policyQuick+strings.Replace(live, "monitor", "enforce", 1))
	r.ok(r.Reload(t.Context()))
	_, err := r.create("eve", &cortexv1.Node{Namespace: "own"})
	r.refused(err, codes.PermissionDenied, "own")
	if warnings := r.status().GetWarnings(); len(warnings) > 0 {
		t.Errorf("warnings %q", warnings)
	}
	changes := r.records("config.changed")
	if now, was := changes[0], changes[1]; now.Actor.Kind != "system" || now.Details["enforcement"] != "enforce" ||
		now.Details["previous_enforcement"] != "monitor" || was.Details["mode"] != "namespace" || was.Details["previous_mode"] != "open" {
		t.Errorf("the records are %+v", changes)
	}
}
