package main

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/storage"
)

// Every server runs in the benchmark's own process, on loopback, and shares the
// cores with its callers.
const callers = 64

// length picks between a full run and a quick one.
func length[T any](full, quick T) T {
	if testing.Short() {
		return quick
	}
	return full
}

// load adds up the calls of some spells.
type load struct {
	calls int64
	took  time.Duration
}

func (l *load) rate() float64 { return float64(l.calls) / l.took.Seconds() }

// drive has some callers call without pause for a spell. Each call gets a
// number of its own. Any error ends the benchmark.
func (l *load) drive(b *testing.B, workers int, spell time.Duration, call func(i int) error) *load {
	var next atomic.Int64
	var stop atomic.Bool
	var group sync.WaitGroup
	next.Store(l.calls)
	start := time.Now()
	defer time.AfterFunc(spell, func() { stop.Store(true) }).Stop()
	for range workers {
		group.Go(func() {
			for !stop.Load() {
				if err := call(int(next.Add(1))); err != nil {
					stop.Store(true)
					b.Error(err)
				}
			}
		})
	}
	group.Wait()
	if l.calls, l.took = next.Load(), l.took+time.Since(start); b.Failed() {
		b.FailNow()
	}
	return l
}

// compare takes turns between two ways of calling, so that a machine's drift
// hits both alike, and reports each one's rate as NAME/s.
func compare(b *testing.B, workers int, calls map[string]func(i int) error) {
	loads := map[string]*load{}
	for name := range calls {
		loads[name] = &load{}
	}
	for range length(8, 2) {
		for name, call := range calls {
			loads[name].drive(b, workers, length(400*time.Millisecond, 150*time.Millisecond), call)
		}
	}
	for name, l := range loads {
		b.ReportMetric(l.rate(), name+"/s")
	}
}

func must(b testing.TB, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// setUp describes a host. All but the open one ask both policies about every call.
type setUp struct {
	open, encrypted bool
	databaseURL     string
}

// librarian may read and write the default collection.
const librarian = "user1"

func (s setUp) start(b *testing.B) *hosttest.Host {
	opts := hosttest.Options{Fixed: true, Env: map[string]string{"CORTEX_DATABASE_URL": s.databaseURL}, Files: map[string]string{}}
	if !s.open {
		opts.Config = "access = { mode = \"rbac\", roles_file = \"roles.yaml\", namespaces = [{ name = \"team\", agents = [\"*\"] }] }\n"
		opts.Files["roles.yaml"] = "agents:\n"
		for user, roles := range matrixWorkload().users {
			opts.Files["roles.yaml"] += fmt.Sprintf("  %s: {role: %s}\n", user, roles[0])
		}
	}
	if s.encrypted {
		opts.Config += "security.encryption = true\n"
		opts.Env["CORTEX_ENCRYPTION_KEY"] = storage.GenerateKey()
	}
	return hosttest.Start(b, opts)
}

var noteBody = strings.Repeat("The quick brown fox jumps over the lazy dog. ", 10)

func note(i int) *pb.Node {
	return &pb.Node{Kind: "fact", Title: fmt.Sprint("note ", i), Body: noteBody, Tags: []string{fmt.Sprint("topic", i%100)}}
}

func creating(b *testing.B, h *hosttest.Host) func(int) error {
	graph := pb.NewGraphServiceClient(h.Agent(librarian))
	return func(i int) error {
		_, err := graph.CreateNode(b.Context(), &pb.CreateNodeRequest{Node: note(i)})
		return err
	}
}

// reading stores some nodes, and returns a call that gets one of them.
func reading(b *testing.B, h *hosttest.Host) func(int) error {
	graph := pb.NewGraphServiceClient(h.Agent(librarian))
	ids := make([]string, 1000)
	for i := range ids {
		n, err := graph.CreateNode(b.Context(), &pb.CreateNodeRequest{Node: note(i)})
		must(b, err)
		ids[i] = n.GetId()
	}
	return func(i int) error {
		_, err := graph.GetNode(b.Context(), &pb.GetNodeRequest{Id: ids[i*7%len(ids)]})
		return err
	}
}
