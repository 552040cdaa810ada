package notation

import (
	"testing"
	"time"
)

func TestTime(t *testing.T) {
	now := time.Date(2026, 3, 1, 9, 30, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"90s":                  "2026-03-01T08:28:30Z",
		"2 days ago":           "2026-02-27T08:30:00Z",
		"Today":                "2026-02-28T23:00:00Z",
		"yesterday":            "2026-02-27T23:00:00Z",
		"2026-01-31":           "2026-01-30T23:00:00Z",
		"2026-01-31 12:00:00":  "2026-01-31T11:00:00Z",
		"2026-01-31T12:00:00Z": "2026-01-31T12:00:00Z",
	} {
		if got, err := Time(text, now); err != nil || got.UTC().Format(time.RFC3339) != want {
			t.Errorf("%q: got %v (%v), want %s", text, got.UTC(), err, want)
		}
	}
	if got, err := Time("01/02/2026", now); err == nil {
		t.Errorf("an ambiguous date was read as %v", got)
	}
}
