package objects

import "time"

// Expiry returns when a life that starts now ends. A life of 0 has no end,
// which is the zero time.
func Expiry(now time.Time, life time.Duration) time.Time {
	if life == 0 {
		return time.Time{}
	}
	return now.Add(life)
}

// Lapsed reports whether an Expiry has come.
func Lapsed(expiry, now time.Time) bool { return !expiry.IsZero() && !now.Before(expiry) }
