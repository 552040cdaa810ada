package main

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/sdk/client"
	"github.com/cortex-host/cortex/storage"
)

func init() {
	// database VAR sets $VAR to the URL of an empty PostgreSQL database.
	scriptCommands["database"] = func(ts *testscript.TestScript, _ bool, args []string) {
		ts.Setenv(args[0], pgtest.URL(scriptTest(ts)))
	}
}

const clusterToken = "the-operator-token-that-all-three-hosts-share"

// clusterFiles are in each host's folder. Only the second policy knows auditors.
var clusterFiles = map[string]string{
	"cortex.toml": `
[access]
mode = "rbac"
[plugins.rbac]
module = "roles"
[security]
encryption = true
[retention]
sweep_interval = "100ms"
`,
	"swapped.yaml": `
roles:
  writer:
    grants: {"*": [read, write]}
  auditor:
    grants: {"*": [read]}
`,
}

// clusterHost is one real process, with a data directory of its own.
type clusterHost struct {
	*hostProcess
	t        *testing.T
	dir      string
	env      []string
	operator *client.Client
}

// startCluster starts three hosts at the same moment, on an empty database.
func startCluster(t *testing.T, url string) []*clusterHost {
	env := []string{"CORTEX_DATABASE_URL=" + url, "CORTEX_OPERATOR_TOKEN=" + clusterToken, "CORTEX_ENCRYPTION_KEY=" + storage.GenerateKey()}
	hosts := make([]*clusterHost, 3)
	var starts errgroup.Group
	for i := range hosts {
		h := &clusterHost{t: t, dir: t.TempDir(), env: env}
		hosts[i] = h
		for name, text := range clusterFiles {
			if err := os.WriteFile(filepath.Join(h.dir, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		serve := h.command(freePorts...)
		starts.Go(func() (err error) {
			if h.hostProcess, err = launch(serve); err != nil {
				return fmt.Errorf("%w\n%s", err, h.Log)
			}
			t.Cleanup(func() {
				if h.Kill(); t.Failed() {
					t.Logf("host %d:\n%s", i, h.Log)
				}
			})
			return nil
		})
	}
	if err := starts.Wait(); err != nil {
		t.Fatal(err)
	}
	for _, h := range hosts {
		h.env = append(slices.Clip(env), "CORTEX_ADDR="+h.GRPCAddr)
		h.operator = h.dial(client.WithToken(clusterToken))
	}
	return hosts
}

func (h *clusterHost) command(args ...string) *exec.Cmd {
	cmd := command(h.t, h.dir, args...)
	cmd.Env = append(cmd.Env, h.env...)
	return cmd
}

func (h *clusterHost) run(args ...string) string {
	h.t.Helper()
	return output(h.t, h.command(args...))
}

func (h *clusterHost) dial(option client.Option) *client.Client {
	c, err := client.Dial(h.GRPCAddr, option)
	if err != nil {
		h.t.Fatal(err)
	}
	h.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (h *clusterHost) status() *cortexv1.GetStatusResponse {
	s, _ := cortexv1.NewHostServiceClient(h.operator.Conn()).GetStatus(h.t.Context(), &cortexv1.GetStatusRequest{})
	return s
}

func (h *clusterHost) readyz() int {
	request, err := http.NewRequestWithContext(h.t.Context(), http.MethodGet, "http://"+h.HTTPAddr+"/readyz", nil)
	if err != nil {
		h.t.Fatal(err)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		h.t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode
}

// sweepers returns the addresses of the listed hosts that lead the sweep.
func (h *clusterHost) sweepers() (addresses []string) {
	for _, listed := range h.status().GetHosts() {
		if slices.Contains(listed.GetJobs(), "sweep") {
			addresses = append(addresses, listed.GetAddress())
		}
	}
	return addresses
}

func (h *clusterHost) check(subject string) (*cortexv1.CheckResponse, error) {
	return cortexv1.NewCheckServiceClient(h.operator.Conn()).Check(h.t.Context(), &cortexv1.CheckRequest{
		Subject: &cortexv1.Subject{Id: subject}, Action: &cortexv1.Action{Name: "read"}, Resource: &cortexv1.Resource{Type: "notes"},
	})
}

// clusterAnswers waits until all hosts allow a subject to read, or all refuse.
func clusterAnswers(hosts []*clusterHost, subject string, allow bool) {
	for i, h := range hosts {
		h.t.Helper()
		testkit.Eventually(h.t, fmt.Sprintf("host %d answers %v for %s", i, allow, subject), func() bool {
			answer, err := h.check(subject)
			return err == nil && answer.GetAllow() == allow
		})
	}
}

func clusterField(t *testing.T, json, name string) string {
	t.Helper()
	found := regexp.MustCompile(`"` + name + `": "([^"]+)"`).FindStringSubmatch(json)
	if found == nil {
		t.Fatalf("no %s in %s", name, json)
	}
	return found[1]
}

func TestChangesReachEveryHost(t *testing.T) {
	hosts := startCluster(t, pgtest.URL(t))
	a, b, c := hosts[0], hosts[1], hosts[2]

	a.run("role", "assign", "kai", "reader")
	clusterAnswers(hosts, "kai", true)
	b.run("role", "revoke", "kai", "reader")
	clusterAnswers(hosts, "kai", false)

	grant := clusterField(t, c.run("grant", "create", "--subject", "kai", "--action", "read", "--resource", "notes", "--format", "json"), "id")
	clusterAnswers(hosts, "kai", true)
	a.run("grant", "revoke", grant)
	clusterAnswers(hosts, "kai", false)

	// A grant for one use is used once, however many hosts hold it in memory.
	request := clusterField(t, a.run("request", "create", "--subject", "kai", "--action", "read", "--resource", "notes", "--reason", "once", "--format", "json"), "id")
	b.run("request", "approve", request, "--once")
	a.run("role", "assign", "after", "reader")
	clusterAnswers(hosts, "after", true)
	var uses atomic.Int32
	var race sync.WaitGroup
	for _, h := range slices.Repeat(hosts, 3) {
		race.Go(func() {
			if answer, err := h.check("kai"); err != nil {
				t.Error(err)
			} else if answer.GetAllow() {
				uses.Add(1)
			}
		})
	}
	if race.Wait(); uses.Load() != 1 {
		t.Errorf("a grant for one use was used %d times", uses.Load())
	}

	b.run("role", "assign", "ada", "auditor")
	c.run("plugin", "load", "rbac", "roles", "--plugin-config", "swapped.yaml")
	clusterAnswers(hosts, "ada", true)
	swapped, err := c.check("ada")
	if err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "status shows three hosts on the new version", func() bool {
		return strings.Count(a.run("status"), "rbac "+swapped.GetPolicyVersion()) == len(hosts)
	})
	a.run("plugin", "rollback", "rbac")
	clusterAnswers(hosts, "ada", false)

	created := b.run("token", "create", "--agent", "kai", "--format", "json")
	admitted := func(want codes.Code) {
		for i, h := range hosts {
			graph := cortexv1.NewGraphServiceClient(h.dial(client.WithToken(clusterField(t, created, "token"))).Conn())
			testkit.Eventually(t, fmt.Sprintf("host %d answers the token with %v", i, want), func() bool {
				_, err := graph.GetStats(t.Context(), &cortexv1.GetStatsRequest{})
				return status.Code(err) == want
			})
		}
	}
	admitted(codes.OK)
	c.run("token", "revoke", clusterField(t, created, "id"))
	admitted(codes.Unauthenticated)
	a.run("audit", "verify")
}

// clusterLoad creates nodes, and like any careful client retries each with the
// same id, at the next host, until one says that it is stored.
type clusterLoad struct {
	stop    atomic.Bool
	writers errgroup.Group

	mu           sync.Mutex
	acknowledged []string
}

func startClusterLoad(t *testing.T, hosts []*clusterHost) *clusterLoad {
	var graphs []cortexv1.GraphServiceClient
	for _, h := range hosts {
		graphs = append(graphs, cortexv1.NewGraphServiceClient(h.dial(client.WithAgent("loader")).Conn()))
	}
	l := &clusterLoad{}
	for first := range 2 * len(hosts) {
		l.writers.Go(func() (err error) {
			for err == nil && !l.stop.Load() {
				err = l.create(t.Context(), graphs, first)
			}
			if err != nil && t.Context().Err() == nil {
				t.Error(err)
			}
			return err
		})
	}
	t.Cleanup(func() { _ = l.writers.Wait() })
	return l
}

func (l *clusterLoad) create(ctx context.Context, graphs []cortexv1.GraphServiceClient, at int) error {
	node := &cortexv1.Node{Id: uuid.Must(uuid.NewV7()).String(), Kind: "fact", Title: "under load"}
	for ; ; at++ {
		_, err := graphs[at%len(graphs)].CreateNode(ctx, &cortexv1.CreateNodeRequest{Node: node})
		if status.Code(err) == codes.Unavailable {
			time.Sleep(5 * time.Millisecond) // a client's back-off
			continue
		}
		if err == nil {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.acknowledged = append(l.acknowledged, node.GetId())
		}
		return err
	}
}

func (l *clusterLoad) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acknowledged)
}

func (l *clusterLoad) goesOn(t *testing.T, when string) {
	t.Helper()
	goal := l.count() + 60
	testkit.Eventually(t, "writes are acknowledged "+when, func() bool { return l.count() >= goal || t.Failed() })
}

func TestThreeHostsUnderLoadLoseNoAcknowledgedWrite(t *testing.T) {
	database := pgtest.Start(t)
	hosts := startCluster(t, database.URL(t))
	hosts[0].run("role", "assign", "loader", "writer")
	hosts[0].run("role", "assign", "ada", "auditor")
	clusterAnswers(hosts, "loader", true)
	load := startClusterLoad(t, hosts)
	load.goesOn(t, "at first")
	checkpoint := filepath.Join(t.TempDir(), "checkpoint")
	if err := os.WriteFile(checkpoint, []byte(hosts[1].run("audit", "checkpoint")), 0o600); err != nil {
		t.Fatal(err)
	}

	var sweepers []string
	testkit.Eventually(t, "one host leads the sweep", func() bool { sweepers = hosts[0].sweepers(); return len(sweepers) == 1 })
	dead := slices.IndexFunc(hosts, func(h *clusterHost) bool { return h.GRPCAddr == sweepers[0] })
	hosts[dead].Kill()
	living := slices.Delete(slices.Clone(hosts), dead, dead+1)
	testkit.Eventually(t, "another host takes over the sweep", func() bool {
		now := living[0].sweepers()
		return len(now) == 1 && now[0] != sweepers[0] && len(living[0].status().GetHosts()) == len(living)
	})
	load.goesOn(t, "after a host has died")

	database.Stop(t)
	for _, h := range living {
		testkit.Eventually(t, "the host is not ready", func() bool { return h.readyz() == http.StatusServiceUnavailable })
		if _, err := h.check("loader"); status.Code(err) != codes.Unavailable {
			t.Errorf("with the database down, Check gives %v", err)
		}
	}
	database.Resume(t)
	for _, h := range living {
		testkit.Eventually(t, "the host is ready again", func() bool { return h.readyz() == http.StatusOK })
	}
	load.goesOn(t, "after the database has restarted")

	living[0].run("plugin", "load", "rbac", "roles", "--plugin-config", "swapped.yaml")
	living[1].run("security", "rotate-key")
	clusterAnswers(living, "ada", true)
	load.goesOn(t, "after a policy swap and a key rotation")
	load.stop.Store(true)
	if err := load.writers.Wait(); err != nil {
		t.Fatal(err)
	}

	// Each write was retried until it was acknowledged, so there are no others.
	slices.Sort(load.acknowledged)
	for what, found := range map[string][][]string{
		"nodes": regexp.MustCompile(`"id": ?"([^"]+)"`).FindAllStringSubmatch(living[0].run("export"), -1),
		"records": regexp.MustCompile(`"target":"([^"]+)".*"status":"success"`).FindAllStringSubmatch(
			living[1].run("audit", "export", "--format", "jsonl", "--operation", "node.created"), -1),
	} {
		var ids []string
		for _, match := range found {
			ids = append(ids, match[1])
		}
		if slices.Sort(ids); !slices.Equal(ids, load.acknowledged) {
			t.Errorf("%d %s for %d acknowledged writes, or other ids", len(ids), what, len(load.acknowledged))
		}
	}
	living[0].run("audit", "verify", "--checkpoint", checkpoint)
}
