package cli

import (
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/internal/notation"
)

// timeFlag adds a flag for a point in time. *p stays nil without it.
func timeFlag(cmd *cobra.Command, p **timestamppb.Timestamp, name, usage string) {
	cmd.Flags().Var(timeValue{p}, name, usage+" (a duration ago, today, yesterday, a date, or RFC 3339)")
}

type timeValue struct{ p **timestamppb.Timestamp }

func (timeValue) Type() string   { return "time" }
func (timeValue) String() string { return "" }

func (v timeValue) Set(text string) error {
	t, err := notation.Time(text, time.Now())
	*v.p = timestamppb.New(t)
	return err
}
