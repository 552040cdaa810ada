// Package notation reads the times and attributes that people type, so that
// the CLI's flags and the console's forms mean the same. It may import
// host/config, for durations.
package notation

import (
	"errors"
	"strings"
	"time"

	"github.com/cortex-host/cortex/host/config"
)

// Time reads a duration ago, today, yesterday, a date or RFC 3339. Days, and
// times without an offset, are in the zone of now.
func Time(text string, now time.Time) (time.Time, error) {
	text = strings.ToUpper(strings.TrimSpace(text))
	year, month, day := now.Date()
	switch text {
	case "NOW":
		return now, nil
	case "TODAY":
		return time.Date(year, month, day, 0, 0, 0, 0, now.Location()), nil
	case "YESTERDAY":
		return time.Date(year, month, day-1, 0, 0, 0, 0, now.Location()), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.ParseInLocation(layout, strings.Replace(text, " ", "T", 1), now.Location()); err == nil {
			return t, nil
		}
	}
	ago, err := config.ParseDuration(strings.TrimSuffix(strings.ToLower(text), " ago"))
	if err != nil {
		return time.Time{}, errors.New("write a duration such as 24h or 7d, today, yesterday, a date such as 2026-01-31, or 2026-01-31T09:00:00Z")
	}
	return now.Add(-ago), nil
}
