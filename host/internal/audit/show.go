package audit

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// Shown is a record with what goes with it.
type Shown struct {
	Record *Record
	// Values is "", or for a change to a node one of the constants below.
	Values  string
	Changes []Change
	Proof   *storage.LogProof
}

// What there is of a changed node's old and new values.
const (
	ValuesShown    = "shown"
	ValuesWithheld = "withheld"
	ValuesAbsent   = "absent"
)

// Show returns the record with an id, which may be cut to its start or its end.
func (s *Service) Show(ctx context.Context, id string, prove bool) (*Shown, error) {
	id, err := normalID("id", id)
	if err != nil {
		return nil, err
	}
	v, err := s.admit(ctx, "read")
	if err != nil {
		return nil, err
	}
	shown := new(Shown)
	if shown.Record, err = v.find(ctx, id); err != nil {
		return nil, err
	}
	if err := s.addValues(ctx, shown); err != nil {
		return nil, err
	}
	if rec := shown.Record; prove {
		err := s.log.store.View(ctx, func(r *storage.Reader) (err error) {
			shown.Proof, err = r.ProveLog(rec.Stream, storage.LogRecord{Seq: rec.Seq, Data: rec.JSON})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	read := New(v.who, opRead, logTarget, Success()).With("query", "show").With("record_id", shown.Record.ID.String())
	if err := s.log.writeRead(ctx, read.With("values_shown", shown.Values == ValuesShown)); err != nil {
		return nil, err
	}
	return shown, nil
}

func (v *viewer) find(ctx context.Context, id string) (*Record, error) {
	at, err := v.log.settled(ctx)
	if err != nil {
		return nil, err
	}
	filters := []Filter{{idSuffix: id}}
	if f, ok := startingWith(id); ok && !isID(id) {
		filters = append(filters, f)
	}
	var found []*Record
	for _, f := range filters {
		_, err := v.scan(ctx, f, NewestFirst, at, func(r *Record) error {
			fits := f.idSuffix != "" || strings.HasPrefix(r.ID.String(), id)
			if fits && !slices.ContainsFunc(found, func(other *Record) bool { return other.ID == r.ID }) {
				found = append(found, r)
			}
			if len(found) > 1 {
				return fault.Invalid("id", "%q fits both %s and %s: give more of it", id, found[0].ID, found[1].ID)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	if len(found) == 0 {
		return nil, fault.New(fault.NotFound, "audit record %s not found", id)
	}
	return found[0], nil
}

// startingWith returns the stretch of time in which ids have a prefix.
func startingWith(prefix string) (f Filter, ok bool) {
	const timeDigits = 12
	digits := strings.ReplaceAll(prefix, "-", "")
	digits = digits[:min(len(digits), timeDigits)]
	n, err := strconv.ParseInt(digits, 16, 64)
	rest := 4 * (timeDigits - len(digits))
	return Filter{Since: time.UnixMilli(n << rest), Until: time.UnixMilli((n + 1) << rest)}, err == nil
}
