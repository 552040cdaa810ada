package postgres

import (
	"bytes"
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// relay stands between a backend and its database, to count round trips and to
// break the connection on which a marked value travels.
type relay struct {
	url      string
	listener net.Listener
	trips    atomic.Int64
	// onMark runs once, in place of passing the marked bytes on.
	onMark atomic.Pointer[func(pass func())]
}

const mark = "the connection breaks here"

// syncMessage ends each round trip of the extended protocol.
var syncMessage = []byte{'S', 0, 0, 0, 4}

func newRelay(t *testing.T, address string) *relay {
	u, err := url.Parse(address)
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	database := u.Host
	u.Host = listener.Addr().String()
	r := &relay{url: u.String(), listener: listener}
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { r.carry(client, database) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return r
}

func (r *relay) carry(client net.Conn, database string) {
	defer client.Close()
	server, err := net.Dial("tcp", database)
	if err != nil {
		return
	}
	defer server.Close()
	go func() {
		_, _ = io.Copy(client, server)
		_ = client.Close()
	}()
	for buf := make([]byte, 1<<20); ; {
		n, err := client.Read(buf)
		if err != nil {
			return
		}
		r.trips.Add(int64(bytes.Count(buf[:n], syncMessage)))
		pass := func() { _, _ = server.Write(buf[:n]) }
		if bytes.Contains(buf[:n], []byte(mark)) {
			if hook := r.onMark.Swap(nil); hook != nil {
				_ = client.Close()
				(*hook)(pass)
				_ = server.(*net.TCPConn).CloseWrite()
				_, _ = io.Copy(io.Discard, server)
				return
			}
		}
		pass()
	}
}

func TestACommitWhoseAnswerIsLost(t *testing.T) {
	r := newRelay(t, pgtest.URL(t))
	b := open(t, r.url, Options{})
	must(t, put(t, b, "k", "first"))

	r.onMark.Store(new(func(func()) {}))
	wantFault(t, put(t, b, "k", mark), fault.Unavailable, "retry shortly")
	wantValue(t, b, "k", "first")

	r.onMark.Store(new(func(pass func()) { pass() }))
	must(t, put(t, b, "k", mark))
	wantValue(t, b, "k", mark)

	r.onMark.Store(new(func(pass func()) {
		_ = r.listener.Close()
		pass()
	}))
	wantFault(t, put(t, b, "k", mark+" for good"), fault.Unavailable, "may or may not be stored")
}

func TestACommitTakesTwoRoundTrips(t *testing.T) {
	r := newRelay(t, pgtest.URL(t))
	b := open(t, r.url, Options{})
	seq := uint64(0)
	commit := func(w backend.Writer) error {
		var blocks []backend.LogBlock
		for range 20 {
			seq++
			must(t, increment(w))
			key := []byte{byte(seq)}
			must(t, w.Apply([]backend.Write{{Table: backend.Headers, Key: key, Value: key}, {Table: backend.NodeIndex, Key: key}}))
			blocks = append(blocks, record(seq, "2026-01-01T00:00:00Z"))
		}
		return w.PutLogBlocks("changes", blocks)
	}
	must(t, b.Update(t.Context(), commit)) // prepares the statements
	before := r.trips.Load()
	must(t, b.Update(t.Context(), commit))
	if trips := r.trips.Load() - before; trips != 2 {
		t.Fatalf("%d round trips", trips)
	}
}
