package audit

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cortex-host/cortex/host/auditsink"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage"
)

type sinkFunc func(context.Context, [][]byte) error

func (f sinkFunc) Write(ctx context.Context, records [][]byte) error { return f(ctx, records) }

func decideSome(t *testing.T, l *Log, n int) {
	t.Helper()
	for range n {
		must(t, l.Decided(t.Context(), decision(kai, true)))
	}
	must(t, l.Flush(t.Context()))
}

func linesOf(records []*Record) string {
	var lines strings.Builder
	for _, r := range records {
		lines.WriteString(string(r.JSON) + "\n")
	}
	return lines.String()
}

func TestASinkGetsEveryRecordThroughFailuresAndRestarts(t *testing.T) {
	store, kept := openStore(t, storage.Options{Ephemeral: true}), auditsink.NewMemory(5000)
	var calls atomic.Int32
	sinks := map[string]Sink{"flaky": sinkFunc(func(ctx context.Context, records [][]byte) error {
		if calls.Add(1) == 2 {
			return errors.New("not now")
		}
		return kept.Write(ctx, records)
	})}
	l := openLog(t, Options{Store: store, Sinks: sinks})
	decideSome(t, l, 1500)
	testkit.Eventually(t, "the sink has caught up", func() bool { return l.Stats().Sinks[0].Lag == 0 })
	if got := l.Stats().Sinks[0]; got != (SinkStats{Name: "flaky", Failures: 1}) {
		t.Errorf("%+v", got)
	}
	must(t, l.Close(t.Context()))

	l = openLog(t, Options{Store: store})
	decideSome(t, l, 5)
	must(t, l.Close(t.Context()))

	l = openLog(t, Options{Store: store, Sinks: sinks})
	decideSome(t, l, 5)
	want := linesOf(scanned(t, l, Filter{}))
	must(t, l.Close(t.Context()))
	if got := kept.Records(); len(got) != 1510 || string(jsonLines(got)) != want {
		t.Fatalf("the sink has %d records, or others than the log", len(got))
	}
}

func TestAStuckSinkHoldsUpOnlyPruning(t *testing.T) {
	c, release, other := new(clock), make(chan struct{}), auditsink.NewMemory(3)
	l := openLog(t, Options{Now: c.now, Sinks: map[string]Sink{"other": other, "stuck": sinkFunc(func(context.Context, [][]byte) error {
		<-release
		return nil
	})}})
	s, ctx := asOperator(t, l)
	for range 3 {
		decideSome(t, l, 10)
	}
	testkit.Eventually(t, "the other sink has all", func() bool { return l.Stats().Sinks[0].Lag == 0 })
	if lag, kept := l.Stats().Sinks[1].Lag, other.Records(); lag != 30 || string(jsonLines(kept)) != linesOf(scanned(t, l, Filter{})[27:]) {
		t.Errorf("the stuck sink lags by %d, and the other keeps %s", lag, kept)
	}
	c.advance(100 * 24 * time.Hour)
	prune := func() Pruned {
		done, err := s.Prune(ctx, []string{"decisions"}, time.Time{}, false)
		must(t, err)
		return done[0]
	}
	if done := prune(); done.Removed != 0 || done.WaitingForSink != "stuck" {
		t.Errorf("%+v", done)
	}
	close(release)
	testkit.Eventually(t, "the sink has caught up", func() bool { return l.Stats().Sinks[1].Lag == 0 })
	if done := prune(); done.Removed != 30 || done.WaitingForSink != "" {
		t.Errorf("%+v", done)
	}
}

func TestTheFileSinkRotatesAndMendsATornLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "logs", "audit[1].jsonl")
	sink := config.AuditSink{Type: "file", Path: path, MaxSize: 4 << 10, Streams: []string{"decisions"}}
	store := openStore(t, storage.Options{Ephemeral: true})
	run := func(n int) string {
		l := openLog(t, Options{Store: store, Config: config.Audit{Sinks: []config.AuditSink{sink}}})
		decideSome(t, l, n)
		must(t, l.Write(t.Context(), New(kai, "node.created", "another stream", Success())))
		defer func() { must(t, l.Close(t.Context())) }()
		return linesOf(scanned(t, l, Filter{Streams: sink.Streams}))
	}
	files := func() (names []string, content string) {
		entries, err := os.ReadDir(filepath.Dir(path))
		must(t, err)
		for _, entry := range slices.Concat(entries[1:], entries[:1]) {
			data, err := os.ReadFile(filepath.Join(filepath.Dir(path), entry.Name()))
			if must(t, err); len(data) > int(sink.MaxSize) {
				t.Errorf("%s has %d bytes", entry.Name(), len(data))
			}
			names, content = append(names, entry.Name()), content+string(data)
		}
		return names, content
	}
	run(20)
	file, err := os.OpenFile(path, os.O_APPEND|os.O_WRONLY, 0)
	must(t, err)
	_, err = file.WriteString(`{"seq":21,"id":"01`)
	must(t, errors.Join(err, file.Close()))
	want := run(20)
	if names, got := files(); got != want || len(names) < 5 || names[0] != "audit[1].jsonl.000001" {
		t.Fatalf("%v hold\n%s\nwant\n%s", names, got, want)
	}

	sink.MaxFiles = 2
	want = run(20)
	if names, got := files(); len(names) != 3 || !strings.HasSuffix(want, got) {
		t.Fatalf("%v hold\n%s", names, got)
	}
}

func TestASinkThatCannotWorkStopsTheStart(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "file"), nil, 0o600))
	for want, sinks := range map[string][]config.AuditSink{
		"not a regular file": {{Type: "file", Path: dir}},
		"cannot be written":  {{Type: "file", Path: filepath.Join(dir, "file", "audit.jsonl")}},
		"two sinks":          {{Type: "stdout"}, {Type: "stdout"}},
	} {
		_, err := Open(t.Context(), Options{Store: openStore(t, storage.Options{Ephemeral: true}), Config: config.Audit{Sinks: sinks}})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
