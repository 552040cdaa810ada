package sandbox

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// hopeless is how many instances in a row must die without one good answer
// before callers stop queueing for the next.
const hopeless = 3

// seat holds an instance, or waits for one. Whoever turns idle from true to
// false owns it.
type seat struct {
	idle atomic.Bool
	in   *instance // written under pool.mu
	// The counters are here so that cores do not share them.
	calls, fuel atomic.Uint64
	_           [96]byte // Keeps neighbours off each other's cache lines.
}

// pool lends out the instances of one plugin. While one is idle, borrowing and
// returning it take no lock and write nothing that another core reads.
type pool struct {
	seats []seat
	// recent remembers which seat each core used last. It holds hints, not
	// ownership, so it does no harm that the collector empties it.
	recent sync.Pool
	// crowded sends those who return an instance through the lock.
	crowded atomic.Bool

	deadline time.Duration
	build    func(context.Context) (*instance, *Fault)
	log      *guestLog

	mu      sync.Mutex
	changed sync.Cond // signals Close
	queue   []chan *seat
	// Of the live instances, proven have given a good answer.
	live, proven int
	closed       bool
	supply
}

// borrow returns a seat, which must be given back or discarded.
func (p *pool) borrow(ctx context.Context) (*seat, *Fault) {
	if s, ok := p.recent.Get().(*seat); ok && s.idle.CompareAndSwap(true, false) {
		return s, nil
	}
	if s := p.claim(); s != nil {
		return s, nil
	}
	return p.wait(ctx)
}

func (p *pool) claim() *seat {
	for i := range p.seats {
		if s := &p.seats[i]; s.idle.Load() && s.idle.CompareAndSwap(true, false) {
			return s
		}
	}
	return nil
}

func (p *pool) giveBack(s *seat) {
	s.idle.Store(true)
	p.recent.Put(s)
	// A waiter sets crowded and then looks for an idle seat, so either it sees
	// this one or this sees it.
	if p.crowded.Load() {
		p.mu.Lock()
		p.dispatch()
		p.mu.Unlock()
	}
}

// dispatch hands idle seats to those who wait, or empties them after Close.
func (p *pool) dispatch() {
	for p.closed || len(p.queue) > 0 {
		s := p.claim()
		if s == nil {
			return
		}
		if p.closed {
			p.vacate(s)
			continue
		}
		p.queue[0] <- s
		p.queue = p.queue[1:]
	}
	p.crowded.Store(false)
}

func (p *pool) wait(ctx context.Context) (*seat, *Fault) {
	turn := make(chan *seat, 1)
	patience, f := p.enqueue(turn)
	if f != nil {
		return nil, f
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	var s *seat
	select {
	case s = <-turn:
	case <-ctx.Done():
		f = canceled(ctx.Err())
	case <-timer.C:
		f = faultf(CodeBusy, "no instance of the policy came free in %s; make the policy faster, or raise instances", patience.Round(time.Millisecond))
	}
	if f != nil {
		if p.dequeue(turn) {
			return nil, f
		}
		s = <-turn // Its turn came meanwhile.
	}
	if s == nil {
		return nil, closedFault()
	}
	return s, nil
}

func closedFault() *Fault { return faultf(CodeClosed, "the plugin is closed") }

func (p *pool) enqueue(turn chan *seat) (patience time.Duration, f *Fault) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return 0, closedFault()
	}
	// A few callers may always wait: the faults could be due to their requests,
	// and the next one may be fine.
	if p.proven == 0 && p.barren >= hopeless && len(p.queue) >= len(p.seats) {
		return 0, faultf(CodeUnavailable, "the policy fails on every call and is being restarted; see the host's log, and roll it back")
	}
	p.queue = append(p.queue, turn)
	p.crowded.Store(true)
	p.dispatch()
	if len(p.queue) > 0 {
		p.wanted = min(max(p.wanted, p.live+1), len(p.seats))
		p.replenish()
	}
	// An honest policy with a large config may be slow to replace.
	return p.deadline + min(2*p.buildTime, time.Minute), nil
}

func (p *pool) dequeue(turn chan *seat) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.Index(p.queue, turn)
	if i >= 0 {
		p.queue = slices.Delete(p.queue, i, i+1)
	}
	return i >= 0
}

// prove notes a borrowed instance's first good answer.
func (p *pool) prove(in *instance) {
	p.mu.Lock()
	defer p.mu.Unlock()
	in.proven, p.barren = true, 0
	p.proven++
}

// discard closes a borrowed instance and has it replaced.
func (p *pool) discard(s *seat) {
	s.in.close() // Unmapping can take a while, so not under the lock.
	p.mu.Lock()
	defer p.mu.Unlock()
	if !s.in.proven {
		p.barren++
	}
	p.lost++
	p.vacate(s)
	p.replenish()
}

func (p *pool) vacate(s *seat) {
	if s.in.proven {
		p.proven--
	}
	s.in.close()
	s.in = nil
	p.live--
	p.changed.Broadcast()
}

// close turns away those who wait, and waits for the calls in flight.
func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.cancel()
	for _, turn := range p.queue {
		turn <- nil
	}
	p.queue = nil
	p.crowded.Store(true)
	p.dispatch()
	for p.live > 0 || p.building {
		p.changed.Wait()
	}
}
