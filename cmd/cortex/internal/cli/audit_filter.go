package cli

import (
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// auditFilterFlags adds the filters that list, tail, export and stats share.
func auditFilterFlags(cmd *cobra.Command) *cortexv1.AuditFilter {
	f, flags := new(cortexv1.AuditFilter), cmd.Flags()
	text := func(p *string, name, usage string) { flags.Var(filterValue{p}, name, usage) }
	timeFlag(cmd, &f.Since, "since", "from this time on")
	timeFlag(cmd, &f.Until, "until", "before this time")
	text(&f.Actor, "actor", "calls by this `id`, and decisions about it")
	text(&f.Actor, "principal", "the same as --actor `id`")
	text(&f.Role, "role", "the principal had this `role`")
	text(&f.PrincipalType, "principal-type", "the subject's `type`, or else the actor's kind")
	text(&f.Relationship, "relationship", "the subject's relationship `name`")
	text(&f.Node, "node", "about the node with this `id`, its edges and merges included")
	text(&f.Target, "target", "the record's `target`, exactly")
	text(&f.Resource, "resource", "decisions on a `TYPE[/ID]`, or records with that target")
	text(&f.Operation, "operation", "an `operation` such as node.created, or its first part")
	flags.StringSliceVar(&f.Streams, "stream", nil, "changes, decisions, grants or requests (repeatable)")
	flags.BoolVar(&f.Allowed, "allowed", false, "decisions to allow")
	flags.BoolVar(&f.Denied, "denied", false, "denials, enforced or not")
	text(&f.Channel, "channel", "the context's `channel`")
	text(&f.Account, "account", "the context's `account`")
	text(&f.Policy, "policy", "the policy with this `name` was evaluated")
	text(&f.CorrelationId, "correlation", "the caller's correlation `id`")
	text(&f.RequestId, "request-id", "the caller's request `id`")
	flags.VarPF(policyValue{&f.PolicyMatched, &f.Policy}, "policy-matched", "", "--policy matched; without it, any policy did").NoOptDefVal = "true"
	flags.VarPF(policyValue{&f.PolicyDenied, &f.Policy}, "policy-denied", "", "--policy denied; without it, any policy did").NoOptDefVal = "true"
	cmd.MarkFlagsMutuallyExclusive("allowed", "denied")

	// People also write the name straight after one of the last two.
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 1 && f.Policy == "" && (f.PolicyMatched || f.PolicyDenied) {
			f.Policy, args = args[0], nil
		}
		return namedArgs(cmd, args)
	}
	return f
}

// filterValue refuses what would silently select other records than were meant.
type filterValue struct{ p *string }

func (filterValue) Type() string   { return "string" }
func (filterValue) String() string { return "" }

func (v filterValue) Set(value string) error {
	switch {
	case value == "":
		return usagef("it is empty, which would select everything")
	case *v.p != "" && *v.p != value:
		return usagef("this filter is already %q, and takes one value", *v.p)
	}
	*v.p = value
	return nil
}

// policyValue is a switch that may also name the policy.
type policyValue struct {
	on     *bool
	policy *string
}

func (policyValue) Type() string     { return "bool" }
func (policyValue) IsBoolFlag() bool { return true }
func (v policyValue) String() string { return strconv.FormatBool(*v.on) }

func (v policyValue) Set(value string) error {
	if *v.on = value != "false"; value == "true" || value == "false" {
		return nil
	}
	return filterValue{v.policy}.Set(value)
}

// lastFlag adds --last, and --limit as another name for it. *p is the default.
func lastFlag(cmd *cobra.Command, p *int, usage string) {
	var value pflag.Value = (*limitValue)(p)
	cmd.Flags().Var(value, "last", usage)
	cmd.Flags().Var(value, "limit", "the same as --last")
}
