package acl

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

const minutesPerDay = 24 * 60

// period is a part of every day, or of every week.
type period struct {
	weekdays, weekends bool
	// from is the first minute of the day inside the period, and until the
	// first one after it.
	from, until int
}

// UnmarshalText takes weekdays, weekends or HH:MM-HH:MM.
func (p *period) UnmarshalText(data []byte) error {
	text := strings.ToLower(strings.TrimSpace(string(data)))
	if p.weekdays, p.weekends = text == "weekdays", text == "weekends"; p.weekdays || p.weekends {
		return nil
	}
	from, until, _ := strings.Cut(text, "-")
	p.from, p.until = minuteOfDay(from), minuteOfDay(until)
	if p.from < 0 || p.from == minutesPerDay || p.until < 0 {
		return fmt.Errorf("%q is not weekdays, weekends or a range such as 23:00-06:00", data)
	}
	if p.from == p.until {
		return fmt.Errorf("%q ends as it starts; the whole day is 00:00-24:00", data)
	}
	return nil
}

// minuteOfDay reads HH:MM up to 24:00, or returns -1.
func minuteOfDay(text string) int {
	hours, minutes, _ := strings.Cut(strings.TrimSpace(text), ":")
	h, hourErr := strconv.ParseUint(hours, 10, 8)
	m, minuteErr := strconv.ParseUint(minutes, 10, 8)
	if hourErr != nil || minuteErr != nil || len(minutes) != 2 || m > 59 || h*60+m > minutesPerDay {
		return -1
	}
	return int(h*60 + m)
}

// contains reads t's wall clock, which the host has set to its time zone.
func (p *period) contains(t time.Time) bool {
	if p.weekdays || p.weekends {
		day := t.Weekday()
		return p.weekends == (day == time.Saturday || day == time.Sunday)
	}
	hour, minute, _ := t.Clock()
	now := hour*60 + minute
	if p.from < p.until {
		return p.from <= now && now < p.until
	}
	return p.from <= now || now < p.until
}
