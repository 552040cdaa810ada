package cli

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/host/config"
)

// durationFlag adds a flag that takes 90s, 24h, 7d or "90 days". *p is the default.
func durationFlag(cmd *cobra.Command, p *time.Duration, name, usage string) {
	cmd.Flags().Var((*durationValue)(p), name, usage)
}

type durationValue time.Duration

func (*durationValue) Type() string { return "duration" }

func (d *durationValue) String() string {
	if *d == 0 {
		return ""
	}
	return config.Duration(*d).String()
}

func (d *durationValue) Set(value string) error {
	parsed, err := config.ParseDuration(value)
	*d = durationValue(parsed)
	return err
}

// limitFlag adds --limit, in the sense of client.Pages. *p is the default.
func limitFlag(cmd *cobra.Command, p *int) {
	cmd.Flags().Var((*limitValue)(p), "limit", "the most to show; 0 means all")
}

type limitValue int

func (*limitValue) Type() string     { return "int" }
func (l *limitValue) String() string { return strconv.Itoa(int(*l)) }

func (l *limitValue) Set(value string) error {
	n, err := strconv.Atoi(value)
	if err != nil || n < 0 {
		return errors.New("give a whole number, or 0 for all")
	}
	*l = limitValue(n)
	return nil
}

// pairsFlag adds a repeatable KEY=VALUE flag. Unlike pflag's own, it leaves
// commas and quotes in the value alone.
func pairsFlag(cmd *cobra.Command, p *map[string]string, name, usage string) {
	cmd.Flags().Var((*pairsValue)(p), name, usage+" (repeatable)")
}

type pairsValue map[string]string

func (*pairsValue) Type() string   { return "key=value" }
func (*pairsValue) String() string { return "" }

func (m *pairsValue) Set(pair string) error {
	key, value, ok := strings.Cut(pair, "=")
	if !ok || key == "" {
		return errors.New("write it as key=value")
	}
	if _, twice := (*m)[key]; twice {
		return errors.New("this key is given twice")
	}
	if *m == nil {
		*m = pairsValue{}
	}
	(*m)[key] = value
	return nil
}

// required makes leaving out any of the named flags a usage error.
func required(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		if err := cmd.MarkFlagRequired(name); err != nil {
			panic(err) // a flag that the caller never added
		}
	}
}
