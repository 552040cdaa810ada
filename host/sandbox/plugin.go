package sandbox

import (
	"context"
	"maps"
	"sync"

	"github.com/cortex-host/cortex/abi"
)

// batchSize is the most requests that go into one call of a guest.
const batchSize = 64

// Plugin is one configured policy. It is safe for concurrent use.
//
// Its calls fail closed: with an error, the answer is a denial, no namespaces
// or no scores. An answer is the caller's to keep. Passing the same one again
// reuses its slices, and then a call does not allocate.
//
// A context ends only the wait for an instance. A call that has begun runs on
// within its limits, because stopping it would cost the instance.
type Plugin struct {
	runtime *Runtime
	module  *module
	pool    *pool
	slot    abi.Slot
	policy  string
	info    Info

	closing sync.Once
	mu      sync.Mutex
	faults  map[string]uint64
}

// Slot returns the slot that the plugin was loaded for.
func (p *Plugin) Slot() abi.Slot { return p.slot }

// Policy returns the name of the policy, also if Spec left it out.
func (p *Plugin) Policy() string { return p.policy }

// Info describes the plugin's module. Its slices must not be changed.
func (p *Plugin) Info() Info { return p.info }

// Decide asks an rbac policy about one request.
func (p *Plugin) Decide(ctx context.Context, request *abi.Request, decision *abi.Decision) error {
	f := p.call(ctx, abi.SlotRBAC, request.Append, func(d *abi.Decoder, answer []byte) error {
		return d.Decision(answer, decision)
	})
	if f != nil {
		*decision = denial(f)
		return p.failed(f)
	}
	return nil
}

// DecideBatch fills decisions, which must be at least as long as requests. If
// it fails, every request is denied.
func (p *Plugin) DecideBatch(ctx context.Context, requests []abi.Request, decisions []abi.Decision) error {
	decisions = decisions[:len(requests)]
	for done, size := 0, batchSize; done < len(requests); {
		end := min(done+size, len(requests))
		f := p.decideSome(ctx, requests[done:end], decisions[done:end])
		switch {
		case f == nil:
			done = end
		case f.Code == CodeAnswerTooLarge && end-done > 1:
			size = (end - done) / 2 // Each answer may fit by itself.
			continue
		}
		if f == nil && done < len(requests) && ctx.Err() != nil {
			f = canceled(ctx.Err())
		}
		if f != nil {
			for i := range decisions {
				decisions[i] = denial(f)
			}
			return p.failed(f)
		}
	}
	return nil
}

func (p *Plugin) decideSome(ctx context.Context, requests []abi.Request, decisions []abi.Decision) *Fault {
	return p.call(ctx, abi.SlotRBAC, func(b []byte) []byte {
		for i := range requests {
			b = requests[i].Append(b)
		}
		return b
	}, func(d *abi.Decoder, answer []byte) error { return d.Decisions(answer, decisions) })
}

// denial leaves out the fault's message, which is not for every caller to see.
func denial(f *Fault) abi.Decision {
	return abi.Decision{Effect: abi.Deny, Code: f.Code, Reason: "the policy gave no usable answer"}
}

// Resolve asks a namespace policy which namespaces an agent may use.
func (p *Plugin) Resolve(ctx context.Context, request *abi.NamespaceRequest, answer *abi.NamespaceAnswer) error {
	f := p.call(ctx, abi.SlotNamespace, request.Append, func(d *abi.Decoder, data []byte) error {
		return d.NamespaceAnswer(data, answer)
	})
	if f != nil {
		*answer = abi.NamespaceAnswer{}
		return p.failed(f)
	}
	return nil
}

// Score asks an eviction policy for one score for each node, in one call.
func (p *Plugin) Score(ctx context.Context, request *abi.EvictionRequest, answer *abi.EvictionAnswer) error {
	f := p.call(ctx, abi.SlotEviction, request.Append, func(d *abi.Decoder, data []byte) error {
		return d.EvictionAnswer(data, len(request.Nodes), answer)
	})
	if f != nil {
		*answer = abi.EvictionAnswer{}
		return p.failed(f)
	}
	return nil
}

// call is the one way into a configured guest.
func (p *Plugin) call(ctx context.Context, slot abi.Slot, encode func([]byte) []byte, decode func(*abi.Decoder, []byte) error) *Fault {
	if slot != p.slot {
		return faultf(CodeWrongSlot, "the plugin was loaded for the %s slot, not for %s", p.slot, slot)
	}
	s, f := p.pool.borrow(ctx)
	if f != nil {
		return f
	}
	in := s.in
	request := encode(in.request[:0])
	if cap(request) > cap(in.request) && cap(request) <= maxKeptRequest {
		in.request = request
	}
	burned := in.burned
	answer, f := in.exchange(in.call, request)
	if f == nil {
		if err := decode(&in.decoder, answer); err != nil {
			f = badAnswer(err)
		} else if !in.proven {
			p.pool.prove(in)
		}
	}
	s.calls.Add(1)
	s.fuel.Add(uint64(in.burned - burned))

	// A guest that was stopped midway, or that answers nonsense, is in an unknown
	// state. One whose answer is merely too long is not.
	if f != nil && f.Code != CodeAnswerTooLarge || len(in.memory.data) > in.bloatedAt {
		p.pool.discard(s)
	} else {
		p.pool.giveBack(s)
	}
	return f
}

func (p *Plugin) failed(f *Fault) error {
	if f.Code == CodeCanceled {
		return f // That is no fault of the plugin.
	}
	p.mu.Lock()
	p.faults[f.Code]++
	p.mu.Unlock()
	p.pool.log.fault(f)
	return f
}

// Stats are a plugin's counters since it was loaded, and its present state.
type Stats struct {
	// Calls counts calls into the guest, of which a batch needs few, and Fuel what
	// they burned.
	Calls, Fuel uint64
	// Faults counts errors by code, except CodeCanceled.
	Faults map[string]uint64
	// Instances are alive, and Busy of them are in a call. Waiting callers have none.
	Instances, Busy, Waiting int
	// Started counts all instances so far, replacements included.
	Started uint64
	// MemoryBytes is the linear memory of the live instances together.
	MemoryBytes int64
	// LogsDropped counts the guest's lines that came too fast.
	LogsDropped uint64
}

// Stats is cheap, and does not wait for calls in flight.
func (p *Plugin) Stats() Stats {
	p.mu.Lock()
	stats := Stats{Faults: maps.Clone(p.faults), LogsDropped: p.pool.log.dropped.Load()}
	p.mu.Unlock()

	p.pool.mu.Lock()
	defer p.pool.mu.Unlock()
	stats.Instances, stats.Waiting, stats.Started = p.pool.live, len(p.pool.queue), p.pool.started
	for i := range p.pool.seats {
		s := &p.pool.seats[i]
		stats.Calls += s.calls.Load()
		stats.Fuel += s.fuel.Load()
		if s.in != nil {
			stats.MemoryBytes += s.in.memory.size.Load()
			if !s.idle.Load() {
				stats.Busy++
			}
		}
	}
	return stats
}

// Close waits for the calls in flight and frees the plugin. Later calls fail
// with CodeClosed. It may be called again.
func (p *Plugin) Close() {
	p.closing.Do(func() {
		p.pool.close()
		p.runtime.release(p.module)
	})
}
