package main

import (
	"testing"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/testkit"
)

// newCortex loads the embedded module as a host does, metered and with the
// default limits. It returns a maker of deciders that share the plugin.
func newCortex(t testing.TB, w *workload) func() decider {
	ctx := t.Context()
	runtime := sandbox.NewRuntime(sandbox.Options{CacheDir: testkit.CacheDir(t)})
	t.Cleanup(runtime.Close)
	plugin, err := runtime.Load(ctx, sandbox.Spec{Module: stock.Module(), Slot: abi.SlotRBAC, Policy: w.policy, Config: w.config})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(plugin.Close)
	testkit.Eventually(t, "the spare instance is ready", func() bool { return plugin.Stats().Instances >= 2 })

	stateAttrs := map[string]abi.Attrs{}
	for _, q := range w.questions {
		if q.state != "" {
			stateAttrs[q.state] = abi.Attrs{{Key: "state", Value: abi.String(q.state)}}
		}
	}
	now := time.Now().UTC()
	return func() decider {
		request := abi.Request{Subject: abi.Subject{Type: "agent"}, Time: now}
		var decision abi.Decision
		return func(i int) (bool, error) {
			// The peers find the subject's roles themselves, so that is timed here too.
			q := &w.questions[i]
			request.Subject.ID, request.Subject.Roles, request.Action.Name = q.subject, w.users[q.subject], q.action
			request.Resource = abi.Resource{Type: q.collection, ID: q.id, Owner: q.owner}
			if q.state != "" {
				request.Resource.Attrs = stateAttrs[q.state]
			}
			err := plugin.Decide(ctx, &request, &decision)
			return decision.Effect == abi.Allow, err
		}
	}
}
