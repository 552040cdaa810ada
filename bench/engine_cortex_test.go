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

	attrs := make([]abi.Attrs, len(w.questions))
	for i, q := range w.questions {
		if q.state != "" {
			attrs[i] = abi.Attrs{{Key: "state", Value: abi.String(q.state)}}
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
			resource := &request.Resource
			resource.Type, resource.ID, resource.Owner, resource.Attrs = q.collection, q.id, q.owner, attrs[i]
			err := plugin.Decide(ctx, &request, &decision)
			return decision.Effect == abi.Allow, err
		}
	}
}
