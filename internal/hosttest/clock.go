package hosttest

import (
	"sync/atomic"
	"time"
)

// Clock runs with real time, and can be put forward. The zero value is ready.
type Clock struct{ ahead atomic.Int64 }

// Now is for Options.Now.
func (c *Clock) Now() time.Time { return time.Now().Add(time.Duration(c.ahead.Load())) }

// Advance lets time pass at once.
func (c *Clock) Advance(d time.Duration) { c.ahead.Add(int64(d)) }
