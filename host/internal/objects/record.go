package objects

import (
	"maps"
	"slices"
	"time"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
)

// Details are those of a record, by key.
type Details map[string]any

// Done returns the record of a change to an object. It leaves out the details
// that are an empty text, list or time.
func Done(who caller.Caller, operation, target string, details Details) *audit.Record {
	rec := audit.New(who, operation, target, audit.Success())
	for _, key := range slices.Sorted(maps.Keys(details)) {
		switch v := details[key].(type) {
		case string:
			if v != "" {
				rec.With(key, v)
			}
		case []string:
			if len(v) > 0 {
				rec.With(key, v)
			}
		case time.Time:
			if !v.IsZero() {
				rec.With(key, v.UTC().Format(time.RFC3339Nano))
			}
		default:
			rec.With(key, v)
		}
	}
	return rec
}
