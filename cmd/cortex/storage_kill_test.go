package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/sdk/client"
)

// storageOperator connects to a host that serves dir/data, as the operator.
func storageOperator(t *testing.T, dir string, h *hostProcess) *client.Client {
	t.Helper()
	token, err := os.ReadFile(filepath.Join(dir, "data", "operator.token"))
	if err != nil {
		t.Fatal(err)
	}
	c, err := client.Dial(h.GRPCAddr, client.WithToken(strings.TrimSpace(string(token))), client.WithPlaintext())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// storageWriters create and update nodes until the host dies.
type storageWriters struct {
	mu sync.Mutex
	// acknowledged is the last version of each node that the host has confirmed.
	acknowledged map[string]uint64
	writes       atomic.Int64
}

func (w *storageWriters) write(t *testing.T, c *client.Client) {
	for i := 0; ; i++ {
		// Sizes vary, so that commits both fit the journal and overflow it.
		n, err := c.CreateNode(t.Context(), &cortexv1.Node{Kind: "fact", Title: "1", Body: strings.Repeat("x", i%7*1500)})
		if err == nil && i%2 == 0 {
			w.note(n)
			n, err = c.UpdateNode(t.Context(), &cortexv1.Node{Id: n.GetId(), Title: "2"}, "title")
		}
		if err != nil {
			return
		}
		w.note(n)
	}
}

func (w *storageWriters) note(n *cortexv1.Node) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.acknowledged[n.GetId()] = n.GetVersion()
	w.writes.Add(1)
}

func TestKillMidWriteLosesNoWriteAndNoRecord(t *testing.T) {
	for _, encrypted := range []bool{false, true} {
		t.Run(fmt.Sprint("encryption=", encrypted), func(t *testing.T) {
			s := newBackupSite(t, "")
			s.must(os.WriteFile(filepath.Join(s.dir, "cortex.toml"), fmt.Appendf(nil, "[security]\nencryption = %v\n", encrypted), 0o600))
			w := &storageWriters{acknowledged: map[string]uint64{}}
			for _, writes := range []int64{1, 5, 17, 40, 90, 150, 3, 250} {
				h := startHost(t, s.command(freePorts...))
				c, goal := storageOperator(t, s.dir, h), w.writes.Load()+writes
				var all sync.WaitGroup
				for range 8 {
					all.Go(func() { w.write(t, c) })
				}
				testkit.Eventually(t, "enough is written", func() bool { return w.writes.Load() >= goal })
				h.Kill()
				all.Wait()
			}

			c := storageOperator(t, s.dir, startHost(t, s.command(freePorts...)))
			stored, recorded := map[string]uint64{}, map[string]uint64{}
			for n, err := range c.Nodes(t.Context(), &cortexv1.NodeFilter{Kind: "fact"}, 0) {
				s.must(err)
				if stored[n.GetId()] = n.GetVersion(); n.GetTitle() != fmt.Sprint(n.GetVersion()) {
					t.Errorf("node %s has the header of version %d and the body of %s", n.GetId(), n.GetVersion(), n.GetTitle())
				}
			}
			for line := range strings.Lines(output(t, s.command("audit", "export", "--stream", "changes", "--format", "jsonl"))) {
				var record struct{ Operation, Target string }
				s.must(json.Unmarshal([]byte(line), &record))
				if record.Operation == "node.created" || record.Operation == "node.updated" {
					recorded[record.Target]++
				}
			}
			for id, version := range w.acknowledged {
				if stored[id] < version {
					t.Errorf("version %d of node %s was acknowledged, but it has %d", version, id, stored[id])
				}
			}
			stats, err := c.Stats(t.Context())
			s.must(err)
			if !maps.Equal(stored, recorded) || stats.GetNodes() != uint64(len(stored)) {
				t.Errorf("writes and records differ: %d nodes are listed, %d counted and %d recorded", len(stored), stats.GetNodes(), len(recorded))
			}
			output(t, s.command("audit", "verify"))
		})
	}
}
