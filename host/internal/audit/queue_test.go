package audit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cortex-host/cortex/storage"
)

// disk stands in for the store's commit, to stall or fail on demand.
type disk struct {
	mu      sync.Mutex
	broken  error
	stalled chan struct{}
	records []string
	retries int
}

func (d *disk) commit(_ context.Context, entries []storage.LogEntry, retry bool) error {
	if d.stalled != nil {
		<-d.stalled
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.retries += int(count(retry))
	for i := 0; i < len(entries) && d.broken == nil; i++ {
		d.records = append(d.records, string(entries[i].Record))
	}
	return d.broken
}

func (d *disk) set(broken error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.broken = broken
}

func (d *disk) written() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.records)
}

func entry(text string) storage.LogEntry { return storage.LogEntry{Record: []byte(text)} }

func TestTheQueueFlushesWithinItsPromise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := new(disk)
		q := startQueue(t.Context(), d.commit)
		// A steady trickle must not put the flush off.
		for i := range 200 {
			must(t, q.add(t.Context(), entry(fmt.Sprint(i))))
			time.Sleep(time.Millisecond)
			synctest.Wait()
			if waiting := time.Duration(i+1-len(d.written())) * time.Millisecond; waiting > flushWithin/2 {
				t.Fatalf("a record has waited %v, which leaves the commit too little", waiting)
			}
		}
		start := time.Now()
		must(t, q.add(t.Context(), entry("last")))
		must(t, q.flush(t.Context()))
		if len(d.written()) != 201 || time.Since(start) != 0 {
			t.Fatalf("a flush took %v and left %d records", time.Since(start), len(d.written()))
		}
		must(t, q.add(t.Context(), entry("at the end")))
		must(t, q.close(t.Context()))
		if len(d.written()) != 202 || q.add(t.Context(), entry("late")) == nil {
			t.Fatal("closing lost a record, or a closed queue took one")
		}
	})
}

func TestAFullQueuePushesBackAndDropsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, total = maxBatchSize / 8, 40
		d := &disk{stalled: make(chan struct{})}
		q := startQueue(t.Context(), d.commit)
		var want []string
		var adder sync.WaitGroup
		adder.Go(func() {
			for i := range total {
				want = append(want, fmt.Sprint(i, string(make([]byte, size))))
				if err := q.add(t.Context(), entry(want[i])); err != nil {
					t.Error(err)
				}
			}
		})
		time.Sleep(time.Hour)
		if n := q.depth(); n == 0 || n > 2*maxBatchSize/size {
			t.Fatalf("the queue holds %d records", n)
		}
		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := q.add(impatient, entry("refused")); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("a caller that gave up got %v", err)
		}
		close(d.stalled)
		adder.Wait()
		must(t, q.close(t.Context()))
		if !slices.Equal(d.written(), want) {
			t.Fatalf("%d of %d records were written, or in another order", len(d.written()), total)
		}
	})
}

func TestTheQueueRefusesWhileItCannotWriteAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		full := errors.New("no space left on device")
		d := &disk{broken: full}
		q := startQueue(t.Context(), d.commit)
		must(t, q.add(t.Context(), entry("answered")))
		time.Sleep(time.Minute)
		for _, err := range []error{q.add(t.Context(), entry("refused")), q.ready(), q.flush(t.Context())} {
			if !errors.Is(err, full) {
				t.Fatalf("got %v", err)
			}
		}
		if !q.hold(entry("the operator's read")) {
			t.Fatal("no room")
		}
		d.set(nil)
		time.Sleep(time.Second)
		must(t, q.add(t.Context(), entry("later")))
		must(t, q.flush(t.Context()))
		if got := d.written(); !slices.Equal(got, []string{"answered", "the operator's read", "later"}) || d.retries == 0 {
			t.Fatalf("wrote %q after %d retries", got, d.retries)
		}

		d.set(full)
		must(t, q.add(t.Context(), entry("lost")))
		if err := q.close(t.Context()); !errors.Is(err, full) {
			t.Fatalf("closing with a record unwritten gave %v", err)
		}
	})
}
