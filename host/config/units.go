package config

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// Duration is a length of time as ParseDuration reads it.
type Duration time.Duration

// Std returns d as the standard library's type.
func (d Duration) Std() time.Duration { return time.Duration(d) }

// String returns text that ParseDuration reads back.
func (d Duration) String() string {
	if d != 0 && d.Std()%day == 0 {
		return strconv.FormatInt(int64(d.Std()/day), 10) + "d"
	}
	return d.Std().String()
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}

var (
	quantity      = regexp.MustCompile(`^(\d+(?:\.\d+)?)\s*([a-zµ]*)\s*`)
	durationUnits = map[string]time.Duration{
		"ns": 1, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond, "millisecond": time.Millisecond,
		"s": time.Second, "sec": time.Second, "second": time.Second,
		"m": time.Minute, "min": time.Minute, "minute": time.Minute,
		"h": time.Hour, "hr": time.Hour, "hour": time.Hour,
		"d": day, "day": day, "w": 7 * day, "week": 7 * day,
		"y": year, "yr": year, "year": year,
	}
	sizeUnits = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
)

// ParseDuration reads "90s", "1h30m", "7d", "90 days" or "5 years", in any
// letter case. A year is 365 days. Only 0 may lack a unit, and none is negative.
func ParseDuration(text string) (time.Duration, error) {
	rest := strings.Join(strings.Fields(fold(text)), " ") // also a no-break space
	if rest == "0" {
		return 0, nil
	}
	var total time.Duration
	for first := true; first || rest != ""; first = false {
		m := quantity.FindStringSubmatch(rest)
		if m == nil {
			return 0, badDuration(text)
		}
		unit, ok := durationUnits[m[2]]
		if !ok && len(m[2]) > 2 {
			unit, ok = durationUnits[strings.TrimSuffix(m[2], "s")]
		}
		if !ok {
			return 0, badDuration(text)
		}
		n, _ := strconv.ParseFloat(m[1], 64) // too many digits give +Inf, which is refused next
		if float64(total)+n*float64(unit) > float64(250*year) {
			return 0, fmt.Errorf("%q is longer than the limit of 250 years", text)
		}
		whole, part := math.Modf(n)
		total += time.Duration(whole)*unit + time.Duration(math.Round(part*float64(unit)))
		rest = rest[len(m[0]):]
	}
	return total, nil
}

func badDuration(text string) error {
	return fmt.Errorf(`%q is not a duration: give a number and a unit (ms, s, m, h, d, w, y), as in "90s", "24h" or "90 days"`, text)
}

// Days is a number of days, which may have a fraction.
type Days float64

// Std returns d as the standard library's type.
func (d Days) Std() time.Duration { return time.Duration(float64(d) * float64(day)) }

// Size is a number of bytes, written bare or as in "64 MiB" or "10MB".
type Size int64

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	given := strings.Join(strings.Fields(fold(string(text))), " ")
	if m := quantity.FindStringSubmatch(given); m != nil && m[0] == given {
		n, _ := strconv.ParseFloat(m[1], 64) // too many digits give +Inf, which is refused next
		if unit, ok := sizeUnits[m[2]]; ok && n*unit < 1<<53 && (unit > 1 || n == math.Trunc(n)) {
			*s = Size(n * unit)
			return nil
		}
	}
	return fmt.Errorf(`%q is not a size: give bytes, or a number and a unit, as in "64 MiB"`, text)
}
