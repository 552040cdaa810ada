package cli

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/host/config"
)

// timeFlag adds a flag for a point in time. *p stays nil without it.
func timeFlag(cmd *cobra.Command, p **timestamppb.Timestamp, name, usage string) {
	cmd.Flags().Var(timeValue{p}, name, usage+" (a duration ago, today, yesterday, a date, or RFC 3339)")
}

type timeValue struct{ p **timestamppb.Timestamp }

func (timeValue) Type() string   { return "time" }
func (timeValue) String() string { return "" }

func (v timeValue) Set(text string) error {
	t, err := pointInTime(text, time.Now())
	*v.p = timestamppb.New(t)
	return err
}

// pointInTime reads days, and times without an offset, in the zone of now.
func pointInTime(text string, now time.Time) (time.Time, error) {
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
