package audit

import (
	"context"
	"io"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/cortex-host/cortex/host/auditsink"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Sink receives a copy of the log.
type Sink = auditsink.Sink

// SinkStats is the state of one sink.
type SinkStats struct {
	Name string
	// Lag counts the stored records that it has yet to take.
	Lag      uint64
	Failures uint64
}

// openSinks returns a follower for each sink of the config and of the embedder.
func (l *Log) openSinks(ctx context.Context, embedded map[string]Sink) ([]*follower, error) {
	var all []*follower
	for _, c := range l.config.Sinks {
		name, sink, err := configuredSink(c)
		if err != nil {
			return nil, err
		}
		all = append(all, &follower{log: l, name: name, sink: sink, streams: c.Streams})
	}
	for _, name := range slices.Sorted(maps.Keys(embedded)) {
		all = append(all, &follower{log: l, name: name, sink: embedded[name]})
	}
	for i, f := range all {
		if slices.ContainsFunc(all[:i], func(other *follower) bool { return other.name == f.name }) {
			return nil, fault.Invalid("audit.sinks", "two sinks are called %q and would share a cursor: remove one, or give its file another name", f.name)
		}
		f.streams = streamsOrAll(f.streams)
		if err := f.load(ctx); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// configuredSink names a file sink without its folder, so that its cursor
// survives a move of the whole deployment.
func configuredSink(c config.AuditSink) (name string, sink Sink, err error) {
	if c.Type == "stdout" {
		// Otherwise a reader that goes away would end the host.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		return "stdout", writerSink{os.Stdout}, nil
	}
	file, err := newFileSink(c)
	return "file:" + filepath.Base(c.Path), file, err
}

// writerSink writes JSON Lines.
type writerSink struct{ w io.Writer }

func (s writerSink) Write(_ context.Context, records [][]byte) error {
	_, err := s.w.Write(jsonLines(records))
	return err
}

func jsonLines(records [][]byte) (lines []byte) {
	for _, record := range records {
		lines = append(append(lines, record...), '\n')
	}
	return lines
}

func (l *Log) sinkStats() []SinkStats {
	if len(l.followers.all) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	spans, _ := l.spans(ctx) // with the store down, the lag is as it was last seen
	stats := make([]SinkStats, len(l.followers.all))
	for i, f := range l.followers.all {
		stats[i] = SinkStats{f.name, f.lag(spans), f.failures.Load()}
	}
	return stats
}

// ForgetCursors makes every sink start again, for a log that does.
func ForgetCursors(tx *storage.Tx) error {
	return tx.Each(cursorTable, func(name string, _ []byte) error {
		tx.Delete(cursorTable, name)
		return nil
	})
}

// streamsOrAll returns the named streams in their usual order, each once.
func streamsOrAll(names []string) []string {
	return slices.DeleteFunc(storage.LogStreams(), func(stream string) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, stream) })
	})
}
