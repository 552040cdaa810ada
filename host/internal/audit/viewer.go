package audit

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/storage"
)

// viewer is what one caller may see of the log.
type viewer struct {
	log *Log
	who caller.Caller
	// ownOnly keeps it to the records of its own calls.
	ownOnly bool
	// confined keeps it to the records of nodes in readable namespaces.
	confined bool
	readable []string
	// places remembers where some nodes are now.
	places map[uuid.UUID]place
}

type place int

const (
	gone place = iota
	inside
	outside
)

func (v *viewer) seesAll() bool { return !v.ownOnly && !v.confined }

// scan is Log.scan over what the viewer sees.
func (v *viewer) scan(ctx context.Context, f Filter, order Order, at position, fn func(*Record) error) (position, error) {
	if v.ownOnly {
		if f.caller = v.who.ID; f.caller == "" {
			return nil, nil
		}
	}
	v.places = map[uuid.UUID]place{}
	oneNode := f.oneNode()
	return v.log.scan(ctx, &f, order, at, func(r *Record) error {
		if sees, err := v.sees(ctx, r); !sees || err != nil {
			return err
		}
		if err := oneNode(r); err != nil {
			return err
		}
		return fn(r)
	})
}

func (v *viewer) sees(ctx context.Context, r *Record) (bool, error) {
	// An agent may share its name with the operator or one of the host's jobs.
	own := r.Who.ID == v.who.ID && kindOf(r.Who) == kindOf(v.who) && v.who.ID != ""
	if v.ownOnly && !own || !v.confined {
		return own || !v.ownOnly, nil
	}
	// Even its own call, such as a merge, may touch nodes that a caller never saw.
	for _, id := range r.Related {
		if at, err := v.placeOf(ctx, id); err != nil || at == outside || at == gone && !own {
			return false, err
		}
	}
	if own {
		return true, nil
	}
	return v.seesAnothers(ctx, r)
}

// seesAnothers decides for a confined viewer about another caller's record.
func (v *viewer) seesAnothers(ctx context.Context, r *Record) (bool, error) {
	namespaces, located := r.Namespaces, r.BeforeHash != "" || r.AfterHash != "" || len(r.Related) > 0
	if d := r.Decision; d != nil && d.Summary == nil {
		// A denial at the namespace boundary does not say where the node is.
		namespaces, located = []string{d.Request.Resource.Namespace}, d.Request.Resource.Type != ""
	} else if d != nil && d.Namespaces != nil {
		// A list counts nodes of all the namespaces that its caller reads.
		namespaces, located = d.Namespaces.Readable, true
	}
	// Someone's query of the log may name a node.
	query, _ := r.Details["filter"].(map[string]any)
	if slices.ContainsFunc(namespaces, v.hides) || query["node"] != nil || query["target"] != nil || query["resource"] != nil {
		return false, nil
	}
	if isID(r.Target) {
		if at, err := v.placeOf(ctx, uuid.MustParse(r.Target)); err != nil || at != gone {
			return at == inside, err
		}
	}
	return located || !slices.Contains(graphAreas, r.area()), nil
}

func (v *viewer) hides(namespace string) bool {
	return namespace != "" && !slices.Contains(v.readable, namespace)
}

func (v *viewer) placeOf(ctx context.Context, node uuid.UUID) (place, error) {
	const remembered = 1 << 14
	if at, ok := v.places[node]; ok {
		return at, nil
	}
	h, err := v.log.header(ctx, node)
	at := inside
	switch {
	case errors.Is(err, storage.ErrNotFound):
		at = gone
	case err != nil:
		return gone, err
	case v.hides(h.Namespace):
		at = outside
	}
	if len(v.places) == remembered {
		clear(v.places)
	}
	v.places[node] = at
	return at, nil
}

func (l *Log) header(ctx context.Context, node uuid.UUID) (h storage.Header, err error) {
	err = l.store.View(ctx, func(r *storage.Reader) (err error) {
		h, err = r.Header(node)
		return err
	})
	return h, err
}
