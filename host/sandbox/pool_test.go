package sandbox

import (
	"context"
	"errors"
	"math"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/testplugins"
)

// These tests run on synctest's clock, which moves only when all are waiting.

// turnstile is a logger at which a guest that logs waits to be let through, so
// that a test can keep calls in flight.
type turnstile struct {
	hclog.Logger
	through chan struct{}
}

func (g turnstile) With(...any) hclog.Logger        { return g }
func (g turnstile) GetLevel() hclog.Level           { return hclog.Warn }
func (g turnstile) Log(hclog.Level, string, ...any) { <-g.through }

// loadHeld returns a plugin whose calls, but the bystander's, each wait for a
// value on through.
func loadHeld(t *testing.T, limits Limits) (p *Plugin, through chan struct{}) {
	gate := turnstile{hclog.NewNullLogger(), make(chan struct{})}
	return load(t, newRuntime(t, Options{Logger: gate}), Spec{Module: testplugins.Chatty("hold", 1), Limits: limits}), gate.through
}

// begin starts a call and returns once it is held or queued.
func begin(ctx context.Context, p *Plugin) <-chan error {
	done := make(chan error, 1)
	go func() { done <- p.Decide(ctx, requestOf("kai"), new(abi.Decision)) }()
	synctest.Wait()
	return done
}

func wantPool(t *testing.T, p *Plugin, instances, busy, waiting int, started uint64) {
	t.Helper()
	synctest.Wait()
	if s := p.Stats(); s.Instances != instances || s.Busy != busy || s.Waiting != waiting || s.Started != started {
		t.Fatalf("got %+v; want %d instances, %d busy, %d waiting, %d started", s, instances, busy, waiting, started)
	}
}

func wantSuccess(t *testing.T, done <-chan error) {
	t.Helper()
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestPoolGrowsToItsLimitThenQueues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, through := loadHeld(t, Limits{Instances: 3})
		wantPool(t, p, 2, 0, 0, 2)
		var calls []<-chan error
		for range 5 {
			calls = append(calls, begin(t.Context(), p))
		}
		wantPool(t, p, 3, 3, 2, 3)
		for _, done := range calls { // First come, first served.
			through <- struct{}{}
			wantSuccess(t, done)
			synctest.Wait()
		}
		wantPool(t, p, 3, 0, 0, 3)
	})
}

func TestWaitEndsAtTheDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, through := loadHeld(t, Limits{Instances: 1, Deadline: time.Second})
		held, began := begin(t.Context(), p), time.Now()
		_ = wantDenial(t, p, CodeBusy)
		if waited := time.Since(began); waited != time.Second {
			t.Errorf("waited %s", waited)
		}
		close(through)
		if err := <-held; err != nil {
			t.Logf("the holder outlived its deadline too: %v", err)
		}
	})
}

func TestHangingUpCostsNoInstance(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, through := loadHeld(t, Limits{Instances: 1})
		ctx, hangUp := context.WithCancel(t.Context())
		inFlight, queued := begin(ctx, p), begin(ctx, p)
		hangUp()
		err := <-queued
		if wantCode(t, err, CodeCanceled); !errors.Is(err, context.Canceled) {
			t.Errorf("%v does not wrap the context's error", err)
		}
		close(through)
		wantSuccess(t, inFlight)
		wantPool(t, p, 1, 0, 0, 1)
		if faults := p.Stats().Faults; len(faults) > 0 {
			t.Errorf("the plugin is blamed for %v", faults)
		}
	})
}

func TestCloseWaitsForCallsInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, through := loadHeld(t, Limits{Instances: 1})
		inFlight, queued := begin(t.Context(), p), begin(t.Context(), p)
		var closed atomic.Bool
		go func() { p.Close(); closed.Store(true) }()
		wantCode(t, <-queued, CodeClosed)
		if synctest.Wait(); closed.Load() {
			t.Error("Close returned during a call")
		}
		close(through)
		wantSuccess(t, inFlight)
		wantPool(t, p, 0, 0, 0, 1)
		_ = wantDenial(t, p, CodeClosed)
	})
}

func TestReplacementIsOffTheRequestPath(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := loadModule(t, testplugins.Hostile("trap"), Limits{})
		wantPool(t, p, 2, 0, 0, 2)
		build, proceed := p.pool.build, make(chan struct{})
		p.pool.build = func(ctx context.Context) (*instance, *Fault) {
			<-proceed
			return build(ctx)
		}
		// Both return while the replacement is stuck.
		_ = wantDenial(t, p, CodeTrap)
		wantBystanderServed(t, p)
		wantPool(t, p, 1, 0, 0, 2)
		close(proceed)
		wantPool(t, p, 2, 0, 0, 3)
	})
}

func TestFailedReplacementIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := loadModule(t, testplugins.Hostile("trap"), Limits{Instances: 1})
		build, failures := p.pool.build, 5
		p.pool.build = func(ctx context.Context) (*instance, *Fault) {
			if failures--; failures >= 0 {
				return nil, faultf(CodeDeadline, "the machine stalled")
			}
			return build(ctx)
		}
		_ = wantDenial(t, p, CodeTrap)
		wantPool(t, p, 0, 0, 0, 1)
		wantBystanderServed(t, p)
	})
}

func TestBloatedInstanceIsRetired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := loadModule(t, testplugins.Leak(16), Limits{Instances: 1, MemoryBytes: 13 << 20})
		for range 70 {
			wantAllow(t, p, "kai")
		}
		// It starts with 5 MiB, and the seventh MiB is past three quarters of the rest.
		wantPool(t, p, 1, 0, 0, 11)
	})
}

func TestTrappingPolicyCausesNoStorm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const callers, seconds = 32, 3
		p := loadModule(t, testplugins.Hostile("trap"), Limits{Instances: 4})
		end := time.Now().Add(seconds * time.Second)
		var wg sync.WaitGroup
		for range callers {
			wg.Go(func() {
				pace := time.NewTicker(10 * time.Millisecond)
				defer pace.Stop()
				for ; time.Now().Before(end); <-pace.C {
					if d, err := act(t, p, "read"); err == nil || d.Effect != abi.Deny {
						t.Errorf("got %v, %v", d.Effect, err)
					}
				}
			})
		}
		wg.Wait()
		s := p.Stats()
		if bound := uint64((seconds+2)*time.Second/minPause) + 4; s.Started > bound {
			t.Errorf("%d instances were started; want at most %d", s.Started, bound)
		}
		if s.Faults[CodeUnavailable] < 10*s.Started || s.Faults[CodeBusy] > 0 {
			t.Errorf("callers should be turned away at once, but the faults are %v", s.Faults)
		}
		wantBystanderServed(t, p)
	})
}

func TestLongQueueIsWelcomeAgainAfterOneGoodAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, through := loadHeld(t, Limits{Instances: 1})
		for range hopeless {
			wantCode(t, p.Decide(t.Context(), requestOf(strings.Repeat("x", 4<<20)), new(abi.Decision)), CodeBuffer)
		}
		// An instance is alive and in a call, but nothing says that it will do better.
		calls := []<-chan error{begin(t.Context(), p), begin(t.Context(), p)}
		_ = wantDenial(t, p, CodeUnavailable)
		through <- struct{}{}
		synctest.Wait()
		calls = append(calls, begin(t.Context(), p), begin(t.Context(), p))
		close(through)
		for _, done := range calls {
			wantSuccess(t, done)
		}
	})
}

// The rest use real time and real parallelism.

func TestRunawayGuestHoldsUpNeitherOthersNorTheCollector(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	r := newRuntime(t, Options{})
	honest := load(t, r, Spec{Module: testplugins.Allow()})
	ctx, hangUp := context.WithCancel(t.Context())
	done := make(chan error)
	go func() {
		// Only the hang-up ends this.
		limits := Limits{SetupFuel: math.MaxInt64, SetupDeadline: time.Hour}
		_, err := r.Load(ctx, Spec{Module: testplugins.Hostile("loop-in-configure"), Slot: abi.SlotRBAC, Limits: limits})
		done <- err
	}()
	for range 5 {
		runtime.Gosched()
		runtime.GC()
		wantAllow(t, honest, "kai")
	}
	hangUp()
	wantCode(t, <-done, CodeCanceled)
}

func TestManyCallersShareFewInstances(t *testing.T) {
	p := loadModule(t, testplugins.Slow(20_000), Limits{Instances: 2, Deadline: time.Minute})
	var wg sync.WaitGroup
	var answered atomic.Uint64
	for caller := range 16 {
		wg.Go(func() {
			for range 200 {
				ctx, hangUp := context.WithCancel(t.Context())
				if caller%2 == 0 {
					go hangUp()
				}
				var d abi.Decision
				if err := p.Decide(ctx, requestOf("kai"), &d); err == nil && d.Effect == abi.Allow {
					answered.Add(1)
				} else if caller%2 != 0 || codeOf(err) != CodeCanceled {
					t.Errorf("got %v, %v", d.Effect, err)
				}
				hangUp()
			}
		})
	}
	wg.Wait()
	if s := p.Stats(); s.Calls != answered.Load() || s.Started > 2 || s.Busy+s.Waiting > 0 {
		t.Errorf("after %d answers: %+v", answered.Load(), s)
	}
}
