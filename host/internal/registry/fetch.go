package registry

import (
	"context"
	"time"
)

// failure is a stored version that did not load here. The cause may pass, as
// when the database was down, so it is tried again ever more rarely.
type failure struct {
	err   error
	pause time.Duration
	again time.Time
}

// followStore loads what other hosts activate.
func (r *Registry) followStore() {
	retry := time.NewTicker(time.Second)
	defer retry.Stop()
	for {
		select {
		case <-r.life.Done():
			return
		case <-r.behind:
		case <-retry.C:
		}
		r.catchUp(r.life)
	}
}

// catchUp loads every wanted version that is not at hand, active ones first.
func (r *Registry) catchUp(ctx context.Context) {
	r.fetching.Lock()
	defer r.fetching.Unlock()
	// Each is held to the end, because a Snapshot may need several at once.
	var held []*Trial
	defer func() {
		for _, t := range held {
			t.Close()
		}
	}()
	for v, ok := r.wanted(); ok && ctx.Err() == nil; v, ok = r.wanted() {
		t, err := r.fetch(ctx, v)
		if err == nil {
			held = append(held, t)
		}
		if ctx.Err() == nil {
			r.fetched(v, err)
		}
	}
}

// wanted returns a version that should be running and is due for a try.
func (r *Registry) wanted() (Version, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var entries [2 * len(slots)]*Entry
	for i, state := range r.mirror.slots {
		entries[i], entries[len(slots)+i] = state.Active, state.Shadow
	}
	for _, entry := range entries {
		if entry == nil || r.mirror.damage != nil {
			continue
		}
		v := entry.local()
		if p := r.loader.plugins.get(v.ID()); p != nil {
			p.release()
		} else if f := r.mirror.failures[v.ID()]; f == nil || time.Now().After(f.again) {
			return v, true
		}
	}
	return Version{}, false
}

func (r *Registry) fetched(v Version, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	id := v.ID()
	f := r.mirror.failures[id]
	switch {
	case err == nil:
		delete(r.mirror.failures, id)
	case f == nil:
		r.opts.Logger.Error("a stored policy version does not load; load another or roll back", "slot", v.Slot, "version", id, "error", err)
		r.mirror.failures[id] = &failure{err, time.Second, time.Now().Add(time.Second)}
	default:
		pause := min(2*f.pause, time.Minute)
		r.mirror.failures[id] = &failure{err, pause, time.Now().Add(pause)}
	}
	r.advance()
}

// fetch loads a version from the store, with the same checks as a new one.
func (r *Registry) fetch(ctx context.Context, v Version) (*Trial, error) {
	t, err := r.unpack(ctx, v)
	if err != nil {
		return nil, err
	}
	return t, r.loader.load(ctx, t, nil)
}

// unpack returns a Trial that has yet to be loaded.
func (r *Registry) unpack(ctx context.Context, v Version) (t *Trial, err error) {
	t = &Trial{Version: v.local()}
	if !v.Stock {
		if t.module, err = r.blob(ctx, v.Hash); err != nil {
			return nil, err
		}
	}
	t.config, err = r.blob(ctx, v.ConfigHash)
	return t, err
}
