package sandbox

import (
	"context"
	"slices"
	"time"
)

// Replacing an instance earns a pause of four times as long as it took, or of
// minPause. Pauses are taken once they add up to freePause, so the odd fault is
// made good at once, and a policy that always fails gets a fifth of one core.
const (
	pauseFactor = 4
	minPause    = 20 * time.Millisecond
	freePause   = time.Second
	// spare is how many instances are kept ready, so that one fault keeps nobody waiting.
	spare = 2
)

// supply is the part of a pool that starts instances: in the background, one at
// a time, and at a bounded pace. It is guarded by pool.mu.
type supply struct {
	ctx    context.Context
	cancel context.CancelFunc

	wanted   int
	building bool
	started  uint64
	// lost counts the discarded instances that are not yet replaced, and barren
	// those in a row that never gave a good answer.
	lost, barren int
	buildTime    time.Duration
	pausedUntil  time.Time
}

// newPool returns a pool that holds first, which took buildTime to start.
func newPool(first *instance, buildTime time.Duration, build func(context.Context) (*instance, *Fault)) *pool {
	p := &pool{seats: make([]seat, first.limits.Instances), deadline: first.limits.Deadline, build: build, log: first.output.log}
	p.changed.L = &p.mu
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.wanted, p.buildTime = min(spare, len(p.seats)), buildTime

	p.mu.Lock()
	defer p.mu.Unlock()
	p.seat(first)
	p.replenish()
	return p
}

func (p *pool) seat(in *instance) {
	for i := range p.seats {
		if s := &p.seats[i]; s.in == nil {
			s.in = in
			s.idle.Store(true)
			break
		}
	}
	p.live++
	p.started++
	p.dispatch()
}

// replenish sees to it that the pool reaches its wanted size.
func (p *pool) replenish() {
	if !p.building && !p.closed && p.live < p.wanted {
		p.building = true
		go p.fill()
	}
}

func (p *pool) fill() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for !p.closed && p.live < p.wanted {
		pause := time.Until(p.pausedUntil.Add(-freePause))
		p.mu.Unlock()
		in, took := p.buildAfter(pause)
		p.mu.Lock()

		if p.lost > 0 || in == nil {
			p.lost = max(p.lost-1, 0)
			from := slices.MaxFunc([]time.Time{p.pausedUntil, time.Now()}, time.Time.Compare)
			p.pausedUntil = from.Add(max(minPause, pauseFactor*took))
		}
		if in != nil {
			p.buildTime = took
			p.seat(in)
		} else if p.barren++; len(p.queue) == 0 {
			break // The next caller who has to wait tries again.
		}
	}
	p.building = false
	p.changed.Broadcast()
}

func (p *pool) buildAfter(pause time.Duration) (*instance, time.Duration) {
	if pause > 0 {
		timer := time.NewTimer(pause)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-p.ctx.Done():
		}
	}
	if p.ctx.Err() != nil {
		return nil, 0
	}
	start := time.Now()
	in, f := p.build(p.ctx)
	if f != nil && f.Code != CodeCanceled {
		p.log.fault(f)
	}
	return in, time.Since(start)
}
