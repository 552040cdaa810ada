package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
)

// numberedNodes returns nodes without ids, each followed by a blank line.
func numberedNodes(n int) string {
	var file strings.Builder
	for i := range n {
		fmt.Fprintf(&file, `{"kind":"k","title":"node %d."}`+"\n\n", i)
	}
	return file.String()
}

func countListed(t *testing.T, dir string, flags ...string) int {
	t.Helper()
	var nodes []struct{ ID string }
	out := output(t, command(t, dir, append([]string{"node", "list", "--format", "json"}, flags...)...))
	if err := json.Unmarshal([]byte(out), &nodes); err != nil {
		t.Fatal(err)
	}
	distinct := map[string]bool{}
	for _, node := range nodes {
		distinct[node.ID] = true
	}
	if len(distinct) != len(nodes) {
		t.Fatalf("%d of %d nodes are repeats", len(nodes)-len(distinct), len(nodes))
	}
	return len(nodes)
}

func TestImportNamesALineManyBatchesIn(t *testing.T) {
	t.Parallel()
	dir, file := t.TempDir(), numberedNodes(9000)
	startHost(t, serveCommand(t, dir))

	// Only the host knows that this collection is reserved.
	bad := command(t, dir, "import", "-")
	bad.Stdin = strings.NewReader(strings.Replace(file, `"node 5432."`, `"node 5432.","collection":"system"`, 1))
	out, _ := bad.CombinedOutput()
	inOrder(t, string(out), "standard input: line 10865: collection", "stored: 5432 nodes and 0 edges. Nothing from there on is.")
	if n := countListed(t, dir, "--limit", "0"); n != 5432 || bad.ProcessState.ExitCode() != 1 {
		t.Fatalf("%d nodes are stored, and the import ended with %v", n, bad.ProcessState)
	}

	again := command(t, dir, "import", "-")
	again.Stdin = strings.NewReader(file)
	inOrder(t, output(t, again), "Imported 3568 nodes", "5432 nodes and 0 edges were there already")
	if all, some, few := countListed(t, dir, "--limit", "0"), countListed(t, dir, "--limit", "1234"), countListed(t, dir); all != 9000 || some != 1234 || few != 100 {
		t.Errorf("listed %d, %d and %d nodes", all, some, few)
	}
	out, _ = command(t, dir, "node", "list").CombinedOutput()
	inOrder(t, string(out), "These are the first 100. Pass --limit 0 for all.")
}

func TestImportIsFinishedAfterTheHostDied(t *testing.T) {
	t.Parallel()
	dir, file := t.TempDir(), numberedNodes(4000)
	host := startHost(t, serveCommand(t, dir))

	cut := command(t, dir, "import", "-")
	var said sharedBuffer
	cut.Stderr = &said
	stdin, err := cut.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cut.Start(); err != nil {
		t.Fatal(err)
	}
	if _, err := io.WriteString(stdin, file); err != nil {
		t.Fatal(err)
	}
	// The last batch waits for the end of the input, which comes too late.
	testkit.Eventually(t, "the import has begun", func() bool { return countListed(t, dir) > 0 })
	host.Kill()
	_ = stdin.Close()
	if cut.Wait() == nil {
		t.Fatal("the import succeeded")
	}
	inOrder(t, said.String(), "Everything before line ", "Some of what follows may be.", "Run the import again")

	startHost(t, serveCommand(t, dir))
	again := command(t, dir, "import", "-")
	again.Stdin = strings.NewReader(file)
	output(t, again)
	if n := countListed(t, dir, "--limit", "0"); n != 4000 {
		t.Errorf("%d nodes are stored", n)
	}
}
