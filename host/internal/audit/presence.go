package audit

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

// presenceTable has an entry for each host that may hold decisions in memory.
// One that outlives its host tells the next start of a crash.
const presenceTable = "audit.hosts"

// presence is this host's entry. It is nil when decisions are durable.
type presence struct {
	log   *Log
	key   string
	since []byte
	// lost says that another host took this one for dead, as it may while the
	// database restarts.
	lost, stop, done chan struct{}
}

// arrive records each crash since the last start, and enters this host.
func (l *Log) arrive(ctx context.Context) (*presence, error) {
	// Entries are read before hosts, so that one which starts meanwhile is no crash.
	var entries []string
	err := l.store.View(ctx, func(r *storage.Reader) error {
		return r.Each(presenceTable, func(key string, _ []byte) error {
			entries = append(entries, key)
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	alive, err := l.store.Hosts(ctx)
	if err != nil {
		return nil, err
	}
	for _, key := range entries {
		if !slices.ContainsFunc(alive, func(h storage.Host) bool { return !h.Self && h.ID == key }) {
			if err := l.recordGap(ctx, key); err != nil {
				return nil, err
			}
		}
	}
	if l.config.Decisions == "durable" {
		return nil, nil
	}
	p := &presence{log: l, key: l.store.HostID(), since: l.now().UTC().AppendFormat(nil, time.RFC3339)}
	return p, p.enter(ctx)
}

func (l *Log) recordGap(ctx context.Context, key string) error {
	const notice = "a host did not stop cleanly, so the decisions that it answered in its last 50 ms, or since its log last failed, may be missing; no change is"
	var since []byte
	err := l.store.Update(ctx, func(tx *storage.Tx) (err error) {
		if since, err = tx.Get(presenceTable, key); err != nil {
			return err
		}
		tx.Delete(presenceTable, key)
		spans, err := tx.LogSpans()
		if err != nil {
			return err
		}
		rec := New(caller.Job("audit"), opGap, logTarget, Failure("unclean_stop", notice))
		return l.Append(tx, rec.With("host_started_at", string(since)).With("last_decision_seq", spans[storage.StreamDecisions].Last))
	})
	if errors.Is(err, storage.ErrNotFound) {
		return nil // It stopped cleanly after all, or another host has recorded it.
	} else if err == nil {
		l.logger.Warn(notice, "host_started_at", string(since))
	}
	return unwritable(err)
}

func (p *presence) enter(ctx context.Context) error {
	if err := p.put(ctx); err != nil {
		return unwritable(err)
	}
	p.lost, p.stop, p.done = make(chan struct{}, 1), make(chan struct{}), make(chan struct{})
	err := p.log.store.Watch(presenceTable, func(changes []storage.Change, reset bool) {
		if reset && !slices.ContainsFunc(changes, func(c storage.Change) bool { return c.Key == p.key }) {
			nudge(p.lost)
		}
	})
	if err == nil {
		go p.stay(context.WithoutCancel(ctx))
	}
	return err
}

func (p *presence) put(ctx context.Context) error {
	return p.log.store.PutState(ctx, presenceTable, p.key, p.since)
}

func (p *presence) stay(ctx context.Context) {
	defer close(p.done)
	var retry <-chan time.Time
	for {
		select {
		case <-p.stop:
			return
		case <-p.lost:
		case <-retry:
		}
		if p.put(ctx) != nil {
			retry = time.After(time.Second)
		}
	}
}

// leave keeps the entry unless every decision was written.
func (p *presence) leave(ctx context.Context, clean bool) {
	if p == nil {
		return
	}
	close(p.stop)
	<-p.done
	if !clean {
		return
	}
	if err := p.log.store.PutState(context.WithoutCancel(ctx), presenceTable, p.key, nil); err != nil {
		p.log.logger.Warn("every decision was written, but the next start will not know it", "error", err)
	}
}
