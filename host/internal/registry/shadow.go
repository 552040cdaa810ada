package registry

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
)

// What may wait for a shadow, and how many of its disagreements are kept.
const (
	shadowQueue      = 4096
	shadowQueueBytes = 16 << 20
	shadowSamples    = 20
)

// ShadowReport counts what a shadow has seen beside one active version.
type ShadowReport struct {
	// Disagreed and Failed are parts of Compared.
	Compared, Disagreed, Failed, Skipped uint64
	// Samples are the latest disagreements and failures, newest first.
	Samples []Sample
}

// Sample is a request that the two versions answered differently. It leaves
// out attributes and context, which the audit log would have to redact.
type Sample struct {
	Time                      time.Time
	Subject, Action, Resource string
	Active, Shadow            string
}

// shadow asks a candidate what the active version was asked. It has one
// goroutine, and a request never waits for it: what does not fit is skipped.
type shadow struct {
	plugin *plugin
	seq    uint64
	beside string
	stop   context.CancelFunc

	queue   chan exchange
	waiting atomic.Int64
	skipped atomic.Uint64

	mu     sync.Mutex
	counts ShadowReport
}

// exchange is a call of the active version. It is kept encoded, as that is
// the cheapest copy that shares nothing with the request.
type exchange struct {
	asked, answered []byte
	requests        int
	failure         error
}

func (e *exchange) size() int64 { return int64(cap(e.asked) + cap(e.answered)) }

// shadowFor returns the shadow that a new lane should feed. It needs r.mu.
func (r *Registry) shadowFor(i int, next, old *lane) *shadow {
	entry := r.mirror.slots[i].Shadow
	if entry == nil {
		return nil
	}
	if s := old.shadow; s != nil && s.seq == entry.Seq && s.beside == next.version {
		return s
	}
	p := r.loader.plugins.get(entry.local().ID())
	if p == nil {
		return nil
	}
	ctx, stop := context.WithCancel(r.life)
	s := &shadow{plugin: p, seq: entry.Seq, beside: next.version, stop: stop, queue: make(chan exchange, shadowQueue)}
	r.jobs.Go(func() { s.run(ctx) })
	return s
}

// wants saves a request the cost of a copy that would be thrown away.
func (s *shadow) wants(ctx context.Context, requests int) bool {
	if len(s.queue) == cap(s.queue) || s.waiting.Load() > shadowQueueBytes || ctx.Err() != nil {
		s.skipped.Add(uint64(requests))
		return false
	}
	return true
}

func (s *shadow) offer(asked, answered []byte, requests int, failure error) {
	e := exchange{asked, answered, requests, failure}
	select {
	case s.queue <- e:
		s.waiting.Add(e.size())
	default:
		s.skipped.Add(uint64(requests))
	}
}

func (s *shadow) run(ctx context.Context) {
	defer s.plugin.release()
	var decoder abi.Decoder
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case e := <-s.queue:
			s.waiting.Add(-e.size())
			s.skipped.Add(uint64(e.requests - s.compare(ctx, &decoder, &e)))
		}
	}
}

// note counts one comparison. describe is called only for a sample.
func (s *shadow) note(same bool, active, shadow error, describe func() Sample) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts.Compared++
	switch {
	case active != nil && shadow != nil, active == nil && shadow == nil && same:
		return
	case shadow != nil:
		s.counts.Failed++
	default:
		s.counts.Disagreed++
	}
	sample := describe()
	if active != nil {
		sample.Active = failureText(active)
	}
	if shadow != nil {
		sample.Shadow = failureText(shadow)
	}
	s.counts.Samples = slices.Insert(s.counts.Samples[:min(len(s.counts.Samples), shadowSamples-1)], 0, sample)
}

// failureText leaves out the guest's own words, which may quote the request.
func failureText(err error) string {
	if f, ok := errors.AsType[*sandbox.Fault](err); ok {
		return "fails: " + f.Code
	}
	return "fails"
}

func (s *shadow) report() *ShadowReport {
	s.mu.Lock()
	defer s.mu.Unlock()
	report := s.counts
	report.Samples, report.Skipped = slices.Clone(report.Samples), s.skipped.Load()
	return &report
}
