package cases

import (
	"context"
	"time"

	"github.com/cortex-host/cortex/host/sandbox"
)

// Cost is what a policy takes, on average over the inputs that it was asked.
type Cost struct {
	Inputs int `json:"inputs"`
	Calls  int `json:"calls"`
	// Nanoseconds covers encoding, the pool, the metered call and decoding.
	Nanoseconds float64 `json:"ns_per_call"`
	Fuel        float64 `json:"fuel_per_call"`
	// Growth is how many bytes the instance's memory grew. What the guest
	// allocates and frees within its memory cannot be seen from outside.
	Growth float64 `json:"memory_growth_per_call"`
	// Memory is the size of the instance at the end.
	Memory int64 `json:"memory_bytes"`
}

// Bench asks a plugin with one instance the inputs of suite, or usual ones if
// that is nil, in turn for about the given time.
func Bench(ctx context.Context, p *sandbox.Plugin, suite *Suite, duration time.Duration) (Cost, error) {
	questions := suite.questions(p.Slot())
	rounds := func(n int) error {
		for range n {
			for _, q := range questions {
				if err := q.ask(ctx, p); err != nil {
					return err
				}
			}
		}
		return ctx.Err()
	}
	if err := rounds(1); err != nil { // to size the buffers
		return Cost{}, err
	}
	before, start, done := p.Stats(), time.Now(), 0
	// Read the clock seldom, since that costs a good part of a quick call.
	for n := 1; done == 0 || time.Since(start) < duration; n = 1 + done/16 {
		if err := rounds(n); err != nil {
			return Cost{}, err
		}
		done += n
	}
	took, after, calls := time.Since(start), p.Stats(), done*len(questions)
	return Cost{
		Inputs: len(questions), Calls: calls,
		Nanoseconds: float64(took) / float64(calls),
		Fuel:        float64(after.Fuel-before.Fuel) / float64(calls),
		Growth:      float64(after.MemoryBytes-before.MemoryBytes) / float64(calls),
		Memory:      after.MemoryBytes,
	}, nil
}
