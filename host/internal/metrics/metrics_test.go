package metrics_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/auditsink"
	"github.com/cortex-host/cortex/host/internal/metrics"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/testplugins"
)

// must is used as must(call())(t), and fails the test on an error.
func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// fetch posts JSON, or gets if there is no body.
func fetch(t *testing.T, url, body string) string {
	t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	r := must(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))(t)
	r.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return string(must(io.ReadAll(response.Body))(t))
}

// sample returns the value of the first series that starts so, or else -1.
func sample(page, series string) float64 {
	found := regexp.MustCompile(`(?m)^cortex_` + regexp.QuoteMeta(series) + `(?:.*})? (\S+)$`).FindStringSubmatch(page)
	if found == nil {
		return -1
	}
	value, _ := strconv.ParseFloat(found[1], 64)
	return value
}

type stuckSink struct{}

func (stuckSink) Write(context.Context, [][]byte) error { return errors.New("stuck") }

// usedHost returns the metrics of a host on which a little of everything has
// happened, with "MARK" in every text that a caller chose.
func usedHost(t *testing.T) string {
	ctx := t.Context()
	h := hosttest.Start(t, hosttest.Options{
		Config: "[access]\nmode = \"rbac\"\nroles_file = \"people.yaml\"\n[retention.max_nodes]\nlimit = 2\n",
		Files:  map[string]string{"people.yaml": "agents:\n  MARK: {role: knowledge_base_agent}\n"},
		Sinks:  map[string]auditsink.Sink{"stuck": stuckSink{}},
	})
	create := func(agent string) error {
		_, err := cortexv1.NewGraphServiceClient(h.Agent(agent)).CreateNode(ctx, &cortexv1.CreateNodeRequest{Node: &cortexv1.Node{Kind: "MARK", Title: "MARK"}})
		return err
	}
	load := func(module []byte, shadow bool) {
		stream := must(cortexv1.NewPluginServiceClient(h.Operator()).LoadPlugin(ctx))(t)
		_ = stream.Send(&cortexv1.LoadPluginRequest{Candidate: &cortexv1.PluginCandidate{Slot: "rbac", Module: module, Source: "MARK"}, Shadow: shadow})
		must(stream.CloseAndRecv())(t)
	}
	if err := errors.Join(create("MARK"), create("MARK"), create("MARK")); err != nil {
		t.Fatal(err)
	}
	must(cortexv1.NewHostServiceClient(h.Operator()).Sweep(ctx, &cortexv1.SweepRequest{}))(t)
	fetch(t, h.HTTPURL+"/access/v1/evaluation", `{"subject":{"type":"MARK","id":"MARK"},"action":{"name":"MARK"},"resource":{"type":"MARK","id":"MARK"}}`)
	fetch(t, h.HTTPURL+"/access/v1/evaluation", `{}`)
	fetch(t, h.HTTPURL+"/access/v1/MARK", `{}`)
	h.Write("people.yaml", "agents: [")
	_, failedLogin := cortexv1.NewGraphServiceClient(h.Token("MARK")).GetStats(ctx, &cortexv1.GetStatsRequest{})
	refusals := []error{failedLogin, h.Reload(ctx), create("MARK2"), h.Agent("MARK").Invoke(ctx, "/cortex.v1.GraphService/MARK", &cortexv1.Node{}, &cortexv1.Node{})}
	load(testplugins.Trap(abi.SlotRBAC), false)
	load(testplugins.Allow(), true)
	for i, err := range append(refusals, create("MARK")) {
		if err == nil {
			t.Fatalf("step %d was not refused", i)
		}
	}

	var page string
	testkit.Eventually(t, "the shadow and the sink have had their turns", func() bool {
		page = fetch(t, h.HTTPURL+"/metrics", "")
		return sample(page, `shadow_requests_total{result="disagreed"`) > 0 && sample(page, "audit_sink_failures_total") > 0
	})
	return page
}

func TestAScrapeTellsWhatHappened(t *testing.T) {
	page := usedHost(t)
	for series, want := range map[string]float64{
		`rpc_requests_total{code="OK",method="GraphService/CreateNode"`:               3,
		`rpc_requests_total{code="PermissionDenied",method="GraphService/CreateNode"`: 2,
		`rpc_duration_seconds_count{method="GraphService/CreateNode"`:                 5,
		`authzen_requests_total{code="200"`:                                           1,
		`authzen_requests_total{code="400"`:                                           1,
		`decisions_total{effect="allow",enforced="true",slot="rbac"`:                  3,
		`decisions_total{effect="no_rule",enforced="true",slot="rbac"`:                2,
		`decisions_total{effect="deny",enforced="true",slot="rbac"`:                   1,
		`decisions_total{effect="deny",enforced="false",slot="namespace"`:             0,
		`decision_duration_seconds_count{slot="rbac"`:                                 6,
		`plugin_faults_total{reason="plugin_trap",slot="rbac"`:                        1,
		`plugin_version_info{policy="test",slot="rbac",state="active"`:                1,
		`plugin_instances_busy{slot="eviction"`:                                       0,
		`reloads_total{result="failure"`:                                              1,
		`reload_problems`:                                                             1,
		`swept_nodes_total{fate="evicted"`:                                            1,
		`store_nodes{state="live"`:                                                    2,
		`store_nodes{state="deleted"`:                                                 1,
		`failed_logins_total`:                                                         1,
		`audit_writable`:                                                              1,
		`ready`:                                                                       1,
		`enforcement_weakened`:                                                        0,
	} {
		if got := sample(page, series); got != want {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	for _, series := range []string{"store_size_bytes", "audit_sink_lag_records", `plugin_instances{slot="eviction"`, `sweeps_total{result="success"`} {
		if got := sample(page, series); got <= 0 {
			t.Errorf("%s is %v", series, got)
		}
	}
	if leak := regexp.MustCompile(`(?m)^cortex_.*(MARK|"mark).*`).FindString(page); leak != "" {
		t.Errorf("a caller's text is in %s", leak)
	}

	t.Run("the rules and the manual name the same metrics", func(t *testing.T) {
		read := func(path string) string { return string(must(os.ReadFile(filepath.Join(testkit.Root(t), path)))(t)) }
		manual := read("docs/operations.md")
		for _, name := range regexp.MustCompile(`\bcortex_\w+`).FindAllString(read("examples/prometheus/alerts.yml")+manual, -1) {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `\b`).MatchString(page) {
				t.Errorf("there is no %s", name)
			}
		}
		for _, found := range regexp.MustCompile(`# TYPE (cortex_\w+)`).FindAllStringSubmatch(page, -1) {
			if !strings.Contains(manual, "`"+found[1]+"`") {
				t.Errorf("docs/operations.md lacks %s", found[1])
			}
		}
	})
	t.Run("promtool accepts it", func(t *testing.T) { promtool(t, page, "check", "metrics") })
}

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testkit.Program(t, "promtool"), args...)
	cmd.Dir, cmd.Stdin = filepath.Join(testkit.Root(t), "examples", "prometheus"), strings.NewReader(input)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func TestAlertRules(t *testing.T) {
	promtool(t, "", "check", "rules", "alerts.yml")
	promtool(t, "", "test", "rules", "alerts_test.yml")
}

func TestHooksDoNotAllocate(t *testing.T) {
	m := metrics.New()
	allocations := testing.AllocsPerRun(1000, func() {
		m.RPC(cortexv1.CheckService_Check_FullMethodName, codes.OK, time.Millisecond)
		m.RPC("/any/name", codes.Code(99), time.Millisecond)
		m.Decision(abi.SlotRBAC, abi.Allow, true, time.Microsecond)
	})
	if allocations > 0 {
		t.Errorf("%v allocations a call", allocations)
	}
}
